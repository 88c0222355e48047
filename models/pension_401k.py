"""BCF on the 401(k) data: does eligibility raise net financial assets, and for whom?"""

import pandas as pd

import bayescate as bc

study = bc.datasets.pension_401k()
model = bc.BCF(random_state=1).fit(study.X, study.treatment, study.outcome)
fifths = pd.qcut(model.effect()["estimate"], 5, labels=["least affected", "2", "3", "4", "most affected"])

print(study)
print("\nAverage effect, in dollars")
print(model.average_effect().round())
print("\nBy fifth of the estimated effect")
print(model.average_effect(by=fifths.rename("fifth")).round())
print(f"\n{model.diagnose()}")
