#include "steps.h"

enum { LOSS_SAMPLE = 8 }; /* one batch in this many has its losses worked out */

static void sample_losses(const problem *problem, const pyhog_dual *dual, range rows,
                          dual_view *view)
{
    alignas(CACHE_LINE) double losses[DUAL_BLOCK];
    memcpy(losses, view->batch.margins, sizeof losses);
    problem->kernel->losses(loss_of(&problem->options), rows.end - rows.begin, losses,
                            dual->targets + rows.begin);
    for (int64_t i = 0; i < rows.end - rows.begin; i++) {
        view->sampled_loss += view->batch.weights[i] * losses[i];
        view->sampled_weight += view->batch.weights[i];
    }
}

static void step_batch(const problem *problem, const pyhog_dual *dual, range rows, dual_view *view)
{
    const kernel *kernel = problem->kernel;
    const int64_t count = rows.end - rows.begin;
    dual_batch *batch = &view->batch;
    kernel->measure_packed(&view->model, dual->offsets + rows.begin, count, batch);
    for (int64_t i = 0; i < DUAL_BLOCK; i++) {
        batch->margins[i] = i < count ? batch->margins[i] + dual->first_intercept : 0;
        batch->weights[i] = i < count;
    }
    if (dual->packed_weights)
        memcpy(batch->weights, dual->packed_weights + rows.begin, (size_t)count * sizeof(double));
    if (view->batches++ % LOSS_SAMPLE == 0)
        sample_losses(problem, dual, rows, view);
    kernel->solve_slopes(loss_of(&problem->options), count, dual->targets + rows.begin,
                         dual->slopes + rows.begin, batch);
    kernel->add_packed(&view->model, dual->offsets + rows.begin, count, batch);
}

void step_block(const problem *problem, const pyhog_dual *dual, range rows, dual_view *view)
{
    const int64_t batch_size = problem->options.batch_size;
    for (int64_t first = rows.begin; first < rows.end; first += batch_size)
        step_batch(problem, dual, (range){first, min_i64(first + batch_size, rows.end)}, view);
}

enum { PREFETCHED_BYTES = 1536 }; /* past these, the hardware follows by itself */

INLINE void prefetch_items(const void *array, int64_t item_bytes, range items)
{
    const char *start = (const char *)array + items.begin * item_bytes;
    const int64_t bytes = min_i64((items.end - items.begin) * item_bytes, PREFETCHED_BYTES);
    for (int64_t offset = 0; offset < bytes; offset += CACHE_LINE)
        __builtin_prefetch(start + offset, 0, 2);
    __builtin_prefetch(start + bytes, 0, 2);
}

void prefetch_block_rows(const pyhog_dual *dual, range rows)
{
    prefetch_items(dual->offsets, sizeof *dual->offsets, rows);
    prefetch_items(dual->targets, sizeof *dual->targets, rows);
    prefetch_items(dual->slopes, sizeof *dual->slopes, rows);
    if (dual->packed_weights)
        prefetch_items(dual->packed_weights, sizeof *dual->packed_weights, rows);
}

void prefetch_block_entries(const pyhog_dual *dual, range rows)
{
    const range stored = {dual->offsets[rows.begin], dual->offsets[rows.end]};
    prefetch_items(dual->indices, has_wide_ranks(dual) ? 4 : 2, stored);
    if (dual->values)
        prefetch_items(dual->values, sizeof *dual->values, stored);
}
