/* For libFuzzer: any bytes parse alike whole and as two blocks of lines, within buffers of exactly
 * the promised size, and any number comes out as from strtod. */
#include <string.h>

#include "check.h"
#include "text/number.h"
#include "text/pyhog_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *text, size_t bytes);

typedef struct {
    pyhog_error error;
    int64_t lines, rows, entries;
    uint64_t of_rows, of_entries; /* digests */
} outcome;

static uint64_t mix(uint64_t digest, double value, int32_t number)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return random_at(digest ^ bits, (uint64_t)number);
}

/* Adds to what has been found, unless that is an error. */
static void parse(const uint8_t *text, size_t bytes, outcome *found)
{
    if (found->error.message[0])
        return;
    size_t rows = bytes / 2 + 1, entries = bytes / 4 + 1;
    pyhog_libsvm_block block = {.text = text,
                                .bytes = (int64_t)bytes,
                                .labels = malloc(rows * 8),
                                .lengths = malloc(rows * 4),
                                .indices = malloc(entries * 4),
                                .values = malloc(entries * 8)};
    if (pyhog_parse_libsvm(&block, &found->error) != PYHOG_OK)
        block.rows = 0; /* the last is unfinished */
    for (int64_t at = 0; at < block.rows; at++)
        found->of_rows = mix(found->of_rows, block.labels[at], block.lengths[at]);
    for (int64_t at = 0; at < block.entries; at++) {
        CHECK(block.indices[at] >= 0 && isfinite(block.values[at]));
        found->of_entries = mix(found->of_entries, block.values[at], block.indices[at]);
    }
    found->lines += block.lines;
    found->rows += block.rows;
    found->entries += block.entries;
    if (found->error.message[0])
        found->of_rows = 0, found->rows = 0;
    free(block.labels);
    free(block.lengths);
    free(block.indices);
    free(block.values);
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
    outcome whole = {0}, halves = {0};
    const uint8_t *line_end = memchr(text + bytes / 2, '\n', bytes - bytes / 2);
    size_t cut = line_end ? (size_t)(line_end + 1 - text) : bytes;
    parse(text, bytes, &whole);
    parse(text, cut, &halves);
    parse(text + cut, bytes - cut, &halves);
    CHECK(memcmp(&whole, &halves, sizeof whole) == 0);
    return 0;
}
