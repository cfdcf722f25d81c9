"""A full simulation of the trend and of each life, on yearly annuities at whole ages."""

import numpy as np
from bases import SULT


def simulated_margins(lives, trend, levels, paths=60_000, rate=0.03):
    """`lives` are (population, age, years deferred, amount, how many), and a sixth item is the age
    and population of a spouse who inherits half. `trend` has the fit."""
    draws, years = np.random.default_rng(0), 111
    size, root = (
        len(trend.drift),
        np.linalg.cholesky(trend.covariance + 1e-14 * np.diag(np.diag(trend.covariance))),
    )
    half = draws.standard_normal((paths // 2, years, size), np.float32) @ root.T
    steps = np.concatenate([half, -half])
    ahead = np.arange(years)[:, None]
    walks = steps.cumsum(axis=1) - steps[:, :1] + ahead * steps[:, :1] / trend.span**0.5
    walks, fits = walks.reshape(paths, years, len(trend.fits), -1), list(trend.fits.values())

    def survival(population, age, walks):
        ages = np.minimum(age + np.arange(years), 130)
        loadings = fits[population].loadings[
            :, np.clip(ages - trend.ages[0], 0, len(trend.ages) - 1)
        ]
        usual = np.array([SULT[x] for x in ages])
        q = np.where(
            usual == 1,
            1,
            np.minimum(usual * np.exp((walks[:, :, population] * loadings.T).sum(axis=2)), 1),
        )
        return np.cumprod(np.hstack([np.ones((len(q), 1)), 1 - q[:, :-1]]), axis=1)

    def paid(alive):
        return alive[0] + (0.5 * alive[1] * (1 - alive[0]) if alive[1:] else 0)

    total, reserve = np.zeros(paths), 0.0
    for population, age, deferred, amount, count, *spouse in lives:
        people = [(population, age), *spouse]
        worth = amount * (1 + rate) ** -np.arange(years) * (np.arange(years) >= deferred)
        reserve += count * (paid([survival(*own, 0 * walks[:1]) for own in people]) @ worth)[0]
        alive = [survival(*own, walks) for own in people]
        if count <= 20:
            for _ in range(count):
                total += paid([1.0 * (draws.random((paths, 1)) < own) for own in alive]) @ worth
        else:
            # Given the path, the sum of so many like lives is normal.
            one = paid([1.0 * (draws.random((paths, 1)) < own) for own in alive]) @ worth
            mean = paid(alive) @ worth
            total += count * mean + (
                count * np.mean((one - mean) ** 2)
            ) ** 0.5 * draws.standard_normal(paths)
    return np.quantile(total, levels) - reserve
