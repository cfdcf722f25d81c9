"""Bases that several tests of the analyses use."""

from datetime import date

import reference

import dewitt

DAY = date(2025, 12, 31)
IAM = "\n[[mortality]]\n".join(
    f'when = {{ sex = "{sex[0].upper()}" }}\ntable = "iam2012_{sex}"\nimprovement = "g2_{sex}"\nbase_year = 2012'
    for sex in ("male", "female")
)
CURVE = "term,rate\n0.5,0.041\n2,0.03\n7.3,0.036\n30,0.045\n"
SULT = dict(dewitt.table("sult").rates.rows())


def sult(multiplier=1.0):
    table = reference.Table(SULT, multiplier=multiplier)
    return reference.Assumptions(DAY, {"M": table, "F": table}, {1: 0.04})


def iam_basis(interest, **adjustments):
    entries = [
        dewitt.mortality(
            f"iam2012_{sex}",
            when={"sex": sex[0].upper()},
            improvement=f"g2_{sex}",
            base_year=2012,
            **adjustments,
        )
        for sex in ("male", "female")
    ]
    return dewitt.basis(entries, interest)
