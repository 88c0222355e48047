"""From a file to typed columns. `formats` gives what is stored, `values` what it means, and `table` joins them."""
