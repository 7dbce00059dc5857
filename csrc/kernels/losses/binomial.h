/* Half the unit deviance of a share y, at the chance 1 / (1 + e^-z). Part of loss.h. */
#pragma once

#include "deviances.h"

INLINE double binomial_leeway(UNUSED loss self, double slope, double y)
{
    return (y + slope) * ((1 - y) - slope);
}

INLINE double binomial_height(loss self, two_tangents at)
{
    return height_between(at, binomial_leeway(self, at.slope, at.y),
                          binomial_leeway(self, at.other, at.y));
}

#ifdef LANES
/* As the Poisson deviances of the successes and of the failures, it keeps its digits near 0. */
INLINE derivatives binomial_derivatives(loss self, vec z, vec y)
{
    const vec chance = sigmoid(z), rest = sigmoid(-z);
    const vec value = poisson_derivatives(self, -softplus(-z), y).value +
                      poisson_derivatives(self, -softplus(z), 1.0 - y).value;
    return (derivatives){value, (1.0 - y) * chance - y * rest, chance * rest};
}

INLINE dual_step binomial_step(loss self, dual_row row)
{
    const vec slope = binomial_derivatives(self, row.z, row.y).slope;
    const vec middle = (slope + row.slope) * 0.5;
    return secant_step(row, slope, (row.y + middle) * ((1.0 - row.y) - middle));
}
#endif
