/* The steps on one block of packed rows. */
#pragma once

#include "packed.h"

/* One worker's view of the model, and its sums. */
typedef struct {
    packed_model model;
    int64_t batches;
    double sampled_loss, sampled_weight;
    dual_batch batch;
    class_batch classes;
} dual_view;

/* Gives the view its buffers for three or more classes. A failure is left in the arena. */
void equip_for_classes(const problem *problem, const pyhog_dual *dual, dual_view *view,
                       arena *arena);

void prefetch_block_rows(const pyhog_dual *dual, range rows);
void prefetch_block_entries(const pyhog_dual *dual, range rows);

void step_block(const problem *problem, const pyhog_dual_epoch *epoch, range rows, dual_view *view);
