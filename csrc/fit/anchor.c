#include "anchor.h"

void slope_changes(const problem *problem, anchor anchor, row_list piece, double *changes)
{
    if (piece.count > 0 && !traits_of(anchor.loss).quadratic) {
        alignas(CACHE_LINE) double z[2 * SLAB], targets[2 * SLAB];
        for (int64_t i = 0; i < piece.count; i++) {
            __builtin_prefetch(anchor.margins + piece.rows[i + SLAB]);
            __builtin_prefetch(problem->data.targets + piece.rows[i + SLAB]);
            z[2 * i] = anchor.margins[piece.rows[i]];
            z[2 * i + 1] = z[2 * i] + changes[i];
            targets[2 * i] = targets[2 * i + 1] = problem->data.targets[piece.rows[i]];
        }
        problem->kernel->derive(anchor.loss, SLOPES, 2 * piece.count, z, targets);
        for (int64_t i = 0; i < piece.count; i++)
            changes[i] = z[2 * i + 1] - z[2 * i];
    }
    for (int64_t i = 0; anchor.weights && i < piece.count; i++) {
        __builtin_prefetch(anchor.weights + piece.rows[i + SLAB]);
        changes[i] *= anchor.weights[piece.rows[i]];
    }
}

double add_slope_changes(const problem *problem, anchor anchor, row_list piece, double intercept,
                         double *changes, double *gradient)
{
    double sum = 0;
    for (int64_t i = 0; i < piece.count; i++)
        changes[i] += intercept;
    slope_changes(problem, anchor, piece, changes);
    for (int64_t i = 0; i < piece.count; i++)
        sum += changes[i];
    problem->kernel->add_gradient(piece, changes, gradient);
    return sum;
}
