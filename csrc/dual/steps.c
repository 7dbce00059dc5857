#include "steps.h"

enum { LOSS_SAMPLE = 8 }; /* one batch in this many has its losses worked out */

static void sample_losses(const problem *problem, const pyhog_dual *dual, range rows,
                          dual_view *view)
{
    alignas(CACHE_LINE) double losses[DUAL_BLOCK];
    memcpy(losses, view->batch.margins, sizeof losses);
    problem->kernel->derive(dual->loss, VALUES, rows.end - rows.begin, losses,
                            dual->targets + rows.begin);
    for (int64_t i = 0; i < rows.end - rows.begin; i++) {
        view->sampled_loss += view->batch.weights[i] * losses[i];
        view->sampled_weight += view->batch.weights[i];
    }
}

/* A row with a small slope has little to correct, and is visited in one epoch of 2, 4 or 8. */
static void choose_rows(const pyhog_dual_epoch *epoch, range rows, bool all, dual_batch *batch)
{
    const int64_t count = rows.end - rows.begin;
    uint32_t due = 0;
    if (all) {
        due = (1U << count) - 1;
        for (int64_t i = 0; i < DUAL_BLOCK; i++)
            batch->visited[i] = 1;
    }
    for (int64_t i = 0; !all && i < count; i++) {
        const double slope = fabs(batch->weights[i] * epoch->dual->slopes[rows.begin + i]);
        int64_t cycle = 0;
        for (int level = 0; level < PYHOG_DUAL_RESTS; level++)
            cycle |= (int64_t)(slope < epoch->rests[level]) << level;
        const uint32_t visited = ((rows.begin + i + epoch->number) & cycle) == 0;
        batch->visited[i] = visited;
        due |= visited << i;
    }
    batch->due = due;
}

static void step_batch(const problem *problem, const pyhog_dual_epoch *epoch, range rows,
                       dual_view *view)
{
    const kernel *kernel = problem->kernel;
    const pyhog_dual *dual = epoch->dual;
    const int64_t count = rows.end - rows.begin;
    const bool sampled = view->batches++ % LOSS_SAMPLE == 0;
    dual_batch *batch = &view->batch;
    for (int64_t i = 0; i < DUAL_BLOCK; i++) {
        batch->margins[i] = 0;
        batch->weights[i] = i < count;
    }
    if (dual->packed_weights)
        memcpy(batch->weights, dual->packed_weights + rows.begin, (size_t)count * sizeof(double));
    choose_rows(epoch, rows, sampled || !epoch->rests, batch);
    kernel->measure_packed(&view->model, dual->offsets + rows.begin, batch);
    for (int64_t i = 0; dual->packed_row_offsets && i < count; i++)
        batch->margins[i] += dual->packed_row_offsets[rows.begin + i];
    if (sampled)
        sample_losses(problem, dual, rows, view);
    kernel->solve_slopes(dual->loss, count, dual->targets + rows.begin, dual->slopes + rows.begin,
                         batch);
    kernel->add_packed(&view->model, dual->offsets + rows.begin, count, batch);
}

static void step_classes(const problem *problem, const pyhog_dual *dual, range rows,
                         dual_view *view)
{
    class_batch *batch = &view->classes;
    batch->count = rows.end - rows.begin;
    for (int64_t i = 0; i < batch->count; i++)
        batch->weights[i] = dual->packed_weights ? dual->packed_weights[rows.begin + i] : 1;
    problem->kernel->measure_classes(&view->model, dual->offsets + rows.begin, batch);
    problem->kernel->solve_classes(dual->targets + rows.begin,
                                   dual->probabilities + rows.begin * dual->width, batch);
    problem->kernel->add_classes(&view->model, dual->offsets + rows.begin, batch);
}

void step_block(const problem *problem, const pyhog_dual_epoch *epoch, range rows, dual_view *view)
{
    /* A sparse row with classes fills the vectors alone, and its ranks then stay in cache. */
    const bool alone = has_classes(epoch->dual) && is_sparse(&problem->data);
    const int64_t batch_size = alone ? 1 : problem->options.batch_size;
    for (int64_t first = rows.begin; first < rows.end; first += batch_size) {
        const range batch = {first, min_i64(first + batch_size, rows.end)};
        if (has_classes(epoch->dual))
            step_classes(problem, epoch->dual, batch, view);
        else
            step_batch(problem, epoch, batch, view);
    }
}

void equip_for_classes(const problem *problem, const pyhog_dual *dual, dual_view *view,
                       arena *arena)
{
    const int64_t width = dual->width;
    const int64_t ranks = is_sparse(&problem->data) ? 0 : round_up(dual->used, 8);
    float *live =
        arena_take(arena, (DUAL_BLOCK + 5) * width + (DUAL_BLOCK + 1) * ranks, sizeof(float));
    if (!live)
        return;
    float *first_intercepts = live + width;
    for (int64_t k = 0; k < dual->classes; k++) {
        live[k] = 1;
        first_intercepts[k] = (float)dual->first_intercepts[k];
    }
    view->classes = (class_batch){.width = width,
                                  .dense_ranks = ranks,
                                  .live = live,
                                  .first_intercepts = first_intercepts,
                                  .scratch = live + 2 * width,
                                  .margins = live + 5 * width,
                                  .staged = live + (DUAL_BLOCK + 5) * width};
}

void prefetch_block_rows(const pyhog_dual *dual, range rows)
{
    prefetch_items(dual->offsets, sizeof *dual->offsets, rows);
    prefetch_items(dual->targets, sizeof *dual->targets, rows);
    if (has_classes(dual))
        prefetch_items(dual->probabilities, dual->width * (int64_t)sizeof(float), rows);
    else
        prefetch_items(dual->slopes, sizeof *dual->slopes, rows);
    if (dual->packed_weights)
        prefetch_items(dual->packed_weights, sizeof *dual->packed_weights, rows);
    if (dual->packed_row_offsets)
        prefetch_items(dual->packed_row_offsets, sizeof *dual->packed_row_offsets, rows);
}

void prefetch_block_entries(const pyhog_dual *dual, range rows)
{
    const range stored = {dual->offsets[rows.begin], dual->offsets[rows.end]};
    if (dual->indices)
        prefetch_items(dual->indices, has_wide_ranks(dual) ? 4 : 2, stored);
    if (dual->values)
        prefetch_items(dual->values, sizeof *dual->values, stored);
}
