/* For libFuzzer: any bytes parse alike on one thread and on three, within buffers of exactly the
 * promised size, and any number comes out as from strtod. */
#include <string.h>

#include "check.h"
#include "text/number.h"
#include "text/pyhog_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *text, size_t bytes);

typedef struct {
    pyhog_error error;
    int64_t lines, rows, entries;
    uint64_t digest;
} outcome;

static uint64_t mix(uint64_t digest, double value, int32_t number)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return random_at(digest ^ bits, (uint64_t)number);
}

static outcome parse(const uint8_t *text, size_t bytes, size_t threads)
{
    pyhog_libsvm_part parts[3];
    size_t rows = bytes / 2 + threads, entries = bytes / 4 + threads;
    pyhog_libsvm_block block = {0,
                                text,
                                (int64_t)bytes,
                                0,
                                (int64_t)threads,
                                parts,
                                malloc(rows * 8),
                                malloc(rows * 4),
                                malloc(entries * 4),
                                malloc(entries * 8)};
    outcome found = {0};
    uint64_t of_rows = 0, of_entries = 0;
    bool parsed = pyhog_parse_libsvm(&block, &found.error) == PYHOG_OK;
    for (const pyhog_libsvm_part *part = parts; parsed && part < parts + threads; part++) {
        for (int64_t at = part->first_row; at < part->first_row + part->rows; at++)
            of_rows = mix(of_rows, block.labels[at], block.lengths[at]);
        for (int64_t at = part->first_entry; at < part->first_entry + part->entries; at++) {
            CHECK(block.indices[at] >= 0 && isfinite(block.values[at]));
            of_entries = mix(of_entries, block.values[at], block.indices[at]);
        }
        found.lines += part->lines;
        found.rows += part->rows;
        found.entries += part->entries;
    }
    found.digest = of_rows + of_entries;
    free(block.labels);
    free(block.lengths);
    free(block.indices);
    free(block.values);
    return found;
}

int LLVMFuzzerTestOneInput(const uint8_t *text, size_t bytes)
{
    double value;
    const uint8_t *end = parse_number(text, text + bytes, &value);
    if (end) {
        char *copy = strndup((const char *)text, (size_t)(end - text));
        CHECK(mix(0, value, 0) == mix(0, strtod(copy, NULL), 0));
        free(copy);
    }
    outcome alone = parse(text, bytes, 1);
    /* Threads are slow to start under the sanitizers, so only some inputs get them. */
    if (bytes % 4 == 0) {
        outcome together = parse(text, bytes, 3);
        CHECK(memcmp(&alone, &together, sizeof alone) == 0);
    }
    return 0;
}
