"""The commands that value annuities described by flags."""

import polars as pl

from dewitt import _frames
from dewitt._annuity import Annuity
from dewitt.schemas.results import quantile_column

from .annuity_flags import add_basis_and_terms, basis_and_terms, numbers
from .arguments import Parse, Parser, destination
from .output import print_facts, print_json, print_rows, print_table


def quote(parser: Parser, parse: Parse) -> None:
    parser.add_argument(
        "--quantiles", type=numbers, default=[], metavar="LEVELS", help="such as 0.05,0.95"
    )
    parser.add_argument(
        "--mid-year", action="store_true", help="deaths and payments fall at mid-year"
    )
    parser.add_argument(
        "--risk-by-year", action="store_true", help="add Hattendorff's allocation of the variance"
    )
    parser.add_argument(
        "--amortization", action="store_true", help="add the survivorship amortization schedule"
    )
    parser.add_argument(
        "--chart", type=destination, metavar="FILE", help="draw the distribution as .svg or .png"
    )
    add_basis_and_terms(parser)
    arguments = parse()
    wanted = [name for name in ("risk_by_year", "amortization") if getattr(arguments, name)]
    if arguments.age is None and arguments.birth_date is None:
        parser.error("give --age or --birth-date")
    if len(wanted) > 1 and arguments.format == "csv":
        parser.error("CSV holds one table; ask for one schedule, or use --format json")
    if arguments.mid_year and (wanted or arguments.chart or arguments.quantiles):
        parser.error("--mid-year gives the main figures only")
    basis, terms = basis_and_terms(arguments)
    annuity = Annuity(basis, arguments.date, **terms)
    row = annuity.median_theorem(mid_year=arguments.mid_year).row(0, named=True)
    figures = {name: row.pop(name) for name in ("epv", "median", "variance")}
    figures |= {"std_dev": figures["variance"] ** 0.5, **row}
    if not arguments.mid_year:
        figures |= {
            "mode": annuity.mode,
            "chance_of_exceeding_epv": annuity.chance_of_exceeding(annuity.epv),
        }
    figures |= {quantile_column(level): annuity.quantile(level) for level in arguments.quantiles}
    schedules = {name: getattr(annuity, name)() for name in wanted}
    if (ways := annuity.ways_out()).height and arguments.format != "csv":
        schedules["ways_out"] = ways
    if arguments.chart:
        from dewitt.transforms.report import charts, drawing

        drawing.save(
            charts.policy_distribution(annuity.distribution(), annuity.epv, annuity.median),
            arguments.chart,
        )
    if arguments.format == "json":
        print_json(figures | schedules)
    elif arguments.format == "csv":
        print_rows(schedules[wanted[0]] if wanted else pl.DataFrame([figures]), "csv")
    else:
        print_facts(figures)
        for schedule in schedules.values():
            print()
            print_table(schedule)


def factors(parser: Parser, parse: Parse) -> None:
    parser.add_argument(
        "--ages", type=numbers, default="50:90:5", help="such as 65,75 or 50:90:5 (the default)"
    )
    parser.add_argument(
        "--pair", action="store_true", help="two lives of one age, to the last survivor"
    )
    conventions = parser.add_mutually_exclusive_group()
    conventions.add_argument(
        "--mid-year", action="store_true", help="deaths and payments fall at mid-year"
    )
    conventions.add_argument(
        "--variance-to",
        type=numbers,
        default=[],
        metavar="AGES",
        help="add V(age, z) for these ages z",
    )
    conventions.add_argument(
        "--cost-neutral",
        action="store_true",
        help="print commutation and early-retirement factors instead, for one member if --age or "
        "--birth-date is given",
    )
    add_basis_and_terms(parser)
    arguments = parse()
    basis, terms = basis_and_terms(arguments)
    rows = _frames.factors(
        basis,
        arguments.ages,
        pair=arguments.pair,
        mid_year=arguments.mid_year,
        cost_neutral=arguments.cost_neutral,
        date=arguments.date,
        **terms,
    )
    if arguments.variance_to:
        annuities = [
            Annuity(basis, arguments.date, **_frames.terms_at(age, terms, arguments.pair))
            for age in arguments.ages
        ]
        rows = rows.with_columns(
            pl.Series(
                f"variance_to_{end}",
                [
                    a.variance_within(end - age) if end > age else None
                    for age, a in zip(arguments.ages, annuities, strict=True)
                ],
                pl.Float64,
            )
            for end in arguments.variance_to
        )
    print_rows(rows, arguments.format)
