"""What a column of text is taken for."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayescate as bc
from tests.data.reading.writers import values

AGES = [f"{age} years" for age in range(30, 40)]


@pytest.mark.parametrize(
    ("written", "options", "expected"),
    [
        (["5", "1,234"], {"decimal": "point"}, [5, 1234]),
        (["5", "1,234"], {"decimal": "comma"}, [5, 1.234]),
        (["5", "1.234"], {}, [5, 1.234]),
        (["5", "1.234"], {"beside": "0,5", "sep": "\t"}, [5, 1234]),
        (["1", "2.5", "refused", "NA", "."], {"missing": "Refused"}, [1, 2.5, None, None, None]),
        (["1.5", "-99.0", "-99", "-9.9e1"], {"missing": -99}, [1.5, None, None, None]),
        (["1,5", "-99,00"], {"missing": [-99], "sep": ";"}, [1.5, None]),
        (["64%", "-99.0", "0"], {"missing": -99}, [0.64, None, 0]),
        (["1 year", "2 years", "67 Years"], {}, [1, 2, 67]),
        (["21.5 kg/m2", "30 kg/m2"], {}, [21.5, 30]),
        (["$5", "7", "USD 8", " $-   "], {}, [5, 7, 8, 0]),
        (["Rs.500", "Rs. 20"], {}, [500, 20]),
        (["1", "None", "2"], {"zero": "none"}, [1, 0, 2]),
        (["0", "-", "2"], {}, [0, None, 2]),
        (["21.5", "None", "30.1"], {}, [21.5, None, 30.1]),
        (["Yes", "no", ""], {}, [1, 0, None]),
        (["4000000000000", "21000000000000"], {}, [4 * 10**12, 21 * 10**12]),
        (["01", "02", "12"], {}, [1, 2, 12]),
        (["1.0", "2", "-99.0"], {"categorical": "x", "missing": -99}, ["1", "2", None]),
        (["1.10", "1.1", "2.0"], {"categorical": "x"}, ["1.10", "1.1", "2.0"]),
        (["Kenya", "KENYA", " Kenya", "Kenya."], {}, ["Kenya"] * 4),
        (["KE", "NA", "UG"], {"beside": ["1", "NA", "3"]}, ["KE", None, "UG"]),
        (["EMEA", "NA", "APAC"], {"beside": ["1", "", "3"]}, ["EMEA", "NA", "APAC"]),
        (["LOW", "NA", "HIGH"], {}, ["LOW", None, "HIGH"]),
        (["10.2019", "11.5", "3.25"], {}, [10.2019, 11.5, 3.25]),
        (["KE", "NA", "UG"], {"missing": "NA"}, ["KE", None, "UG"]),
        (["Kenya", "NA", "Uganda"], {}, ["Kenya", None, "Uganda"]),
        (["e\u0301te", "éte"], {}, ["éte", "éte"]),
    ],
)
def test_values_read_as_meant(read_column, written, options, expected):
    assert values(read_column(written, **options).to_frame())["x"] == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["02134", "10001", "00501"],
        ["9007199254740992", "9007199254740993"],
        ["4000000000000001", "4000000000000002"],
        ["<18", "18-24", "25-34", "65+"],
        ["0", "0", "0", "1-2", "3-5", "6+"],
        ["<=50K", ">50K"],
        ["1st", "2nd", "3rd", "4th", "5th", "6th", "7th"],
        ["1 Low", "2 Medium", "3 High"],
        [f"{year}{stream}" for year in range(1, 8) for stream in "AB"],
        ["None", "10 mg", "20 mg"],
        ["6 months", "1 year", "2 years"],
        ["2010-11", "2011-12", "2012-13"],
        ["09/10", "10/11", "11/12"],
        [f"site {k}" for k in range(20)],
        [f"{k} to {k + 4}" for k in range(0, 100, 5)],
        ["ke", "na", "ug"],
        ["Na", "K", "Ca"],
        ["AA", "Aa", "aa"],
        ["KE", "NA", "UG"],
        ["May", "June", "March"],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_stay_as_written(read_column, labels):
    assert read_column(labels).tolist() == labels


@pytest.mark.parametrize(
    ("written", "options", "message"),
    [
        (["5", "1,234"], {}, "'1,234' on line 3.*decimal='point' or decimal='comma'"),
        (["1.234"], {"sep": ";"}, "decimal="),
        (["1", "2.5", "refused", "NA"], {}, "has 1 value.*'refused' on line 4.*missing="),
        (["1.5", "#DIV/0!", "2"], {}, "'#DIV/0!' on line 3"),
        *(
            ([form.format(k) for k in range(20)], {}, "on line 2")
            for form in ("{} x10^9/L", "{} (years)", "~{}", "{}*")
        ),
        (["23-Nov", "20-Mar"], {}, "'23-Nov' on line 2 could be day 23"),
        (["11/23", "03/20"], {}, "'11/23' on line 2 could be day 23"),
        (["1", *["refused"] * 9, "2"], {}, "9 values.*'refused' on line 3"),
        (["2", *["<2"] * 9, "3"], {}, "'<2' on line 3 is a bound"),
        (["1", "2", "3+"], {}, r"'3\+' on line 4 is a bound"),
        ([*AGES, "under 18 years"], {}, "'under 18 years' on line 12 is a bound"),
        ([*AGES, "6 months"], {}, "mixes.*'30 years' on line 2 and '6 months' on line 12"),
        ([*AGES, "unknown"], {}, "'unknown' on line 12"),
        (["61", "64%"], {}, "mixes.*'61' on line 2 and '64%' on line 3"),
        (["$5", "€6"], {}, r"mixes.*'\$5' on line 2 and '€6' on line 3"),
        (["5'11\"", "6'1\""], {}, "has two units"),
        (["1", "None", "2"], {}, "'None' on line 3 could mean zero.*zero='None' or missing='None'"),
        (["(1,440.00)", " -  ", "20.00"], {}, "the dash '-' on line 3"),
        (["01/02/2024"], {}, "dates='dmy' or dates='mdy'"),
        (["13/02/2024", "02/13/2024"], {}, "'02/13/2024' on line 3"),
        (["2023-02-28", "2023-02-30"], {}, "'2023-02-30' on line 3"),
        (["Nov-23", "Mar-20"], {}, "'Nov-23' on line 2 could be day 23.*2023.*latest_year="),
        (["2024-01-01 10:00 IST"], {}, "ends in 'IST'"),
        ([f"31/12/{(datetime.date.today().year + 2) % 100:02}"], {}, "two-digit years.*latest_year="),
    ],
)
def test_what_is_open_or_flawed_is_refused_by_name(read_column, written, options, message):
    with pytest.raises(ValueError, match=f"olumn 'x'.*{message}"):
        read_column(written, **options)


@pytest.mark.parametrize(
    ("written", "options", "expected"),
    [
        (["01/02/2024", "13/02/2024", "2024-02-03"], {}, ["2024-02-01", "2024-02-13", "2024-02-03"]),
        (["01/02/2024"], {"dates": "mdy"}, ["2024-01-02"]),
        (["01/02/2024"], {"beside": "31/12/2020"}, ["2024-02-01"]),
        (["17/12/86", "01/11/01"], {}, ["1986-12-17", "2001-11-01"]),
        (["17/12/30", "01/11/31"], {"latest_year": 2030}, ["2030-12-17", "1931-11-01"]),
        (["99/12/17"], {"dates": "ymd"}, ["1999-12-17"]),
        (["Nov-23", "Mar-20"], {"latest_year": 2025}, ["2023-11-01", "2020-03-01"]),
        (["11.2023", "03.2020"], {}, ["2023-11-01", "2020-03-01"]),
        (["17. 12. 1956"], {}, ["1956-12-17"]),
        (["Nov-99", "Mar-02"], {}, ["1999-11-01", "2002-03-01"]),
        (["2021-03", "2021m4", "05/2021", "June 2021"], {}, ["2021-03-01", "2021-04-01", "2021-05-01", "2021-06-01"]),
        (["2021-01-01 01:00 Europe/Paris", "2021-07-01 02:00 Europe/Paris"], {}, ["2021-01-01", "2021-07-01"]),
        (["2021-01-01 00:00 GMT", "2021-07-01 01:00 BST"], {}, ["2021-01-01", "2021-07-01"]),
        (["Tue Mar 3 01:00:00 CET 2020"], {}, ["2020-03-03"]),
        (["1900-01-01 00:00", "2020-03-03 00:00"], {"missing": "1900-01-01"}, [None, "2020-03-03"]),
    ],
)
def test_dates_read_as_meant(read_column, written, options, expected):
    assert read_column(written, **options).tolist() == pd.to_datetime(expected).tolist()


@pytest.mark.parametrize(
    "zone",
    [
        *(f"America/{city}" for city in ("Anchorage", "Los_Angeles", "Denver", "Chicago", "New_York")),
        *(f"Europe/{city}" for city in ("Lisbon", "Paris", "Athens", "Moscow")),
        *(f"Africa/{city}" for city in ("Lagos", "Maputo", "Johannesburg", "Nairobi")),
        *(f"Asia/{city}" for city in ("Hong_Kong", "Tokyo", "Seoul")),
        *("Australia/Perth", "Australia/Sydney", "Pacific/Auckland", "Pacific/Honolulu"),
    ],
)
def test_short_names_of_zones_agree_with_the_zone_database(read_column, zone):
    moments = pd.to_datetime(["2021-01-15", "2021-07-15"])
    written = moments.tz_localize("UTC").tz_convert(zone).strftime("%Y-%m-%d %H:%M %Z")
    assert read_column(written).tolist() == moments.tolist()


@pytest.mark.parametrize(
    ("written", "note"),
    [
        (["0", "None", "2"], "'None' is missing in 1 row"),
        (["KE", "NA"], "'NA' is a label in 1 row"),
        (["Phrae", "Nan", ""], "'Nan' is missing in 1 row"),
        (["17/12/86"], "two-digit years of 'x' were read as 1986"),
        (["Kenya", "Kenya", "kenya"], "read 'kenya' as 'Kenya'"),
    ],
)
def test_what_is_assumed_is_told(read_column, written, note):
    with pytest.warns(bc.BayescateWarning, match=note):
        read_column(written)


def test_a_column_reads_alike_in_a_short_table_and_in_a_long_one(read_text):
    """Short columns are read in blocks, and long ones singly."""
    rows = "1.5,007,3,NA,9007199254740993\n2.5,120,4,2,1\n"
    short, long = (read_text("a,zip,n,gap,code\n" + rows * times) for times in (1, 15_000))
    pd.testing.assert_frame_equal(short, long.head(2))
    assert values(short) == {
        "a": [1.5, 2.5],
        "zip": ["007", "120"],
        "n": [3, 4],
        "gap": [None, 2],
        "code": ["9007199254740993", "1"],
    }


def test_codes_stored_as_text_stay_labels(tmp_path):
    table = pd.DataFrame({"n": np.arange(30) / 2, "site": ["1", "2", "10"] * 10, "age": list(map(str, range(30)))})
    table.assign(wave=[1, 2] * 15).to_parquet(tmp_path / "folder", partition_cols=["wave"])
    read = bc.read_table(tmp_path / "folder").sort_values("n")
    assert values(read) == values(table.astype({"age": int}).assign(wave=[1, 2] * 15))


def test_identifiers_are_told_from_covariates(read_text, rng, recwarn):
    rows = np.arange(120)
    ids = {
        "n": rng.permutation(rows) + 1001,
        "SubjectID": rows**2 + 7,
        "person_id": rows // 3,
        "hhid": rows**2 + 9,
        "caseno": rows**2 + 11,
        "steps": 10 * rows + 5,
        "ResponseId": [f"R_{k}" for k in rows],
    }
    others = {"site_id": rows % 6, "pay": rows**3, "age": rows // 2, "dose": rows + 0.5, "paid": rows**2}
    others |= {"response": rows**2, "part": rows**2 // 100}
    read_text(pd.DataFrame(ids | others).to_csv(index=False))
    assert [str(warning.message).split("'")[1] for warning in recwarn if "an id" in str(warning.message)] == list(ids)
