from decimal import Decimal


def quantile_column(level: float) -> str:
    """0.05 is `quantile_5` and 0.995 is `quantile_99_5`."""
    return "quantile_" + f"{(Decimal(str(level)) * 100).normalize():f}".replace(".", "_")
