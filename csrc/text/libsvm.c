/* A line is: [label] [qid:N] index:value ... [# comment], ended by LF, CRLF or CR. */
#include <inttypes.h>
#include <string.h>

#include "arena.h"
#include "number.h"
#include "pyhog_text.h"
#include "team.h"

enum { SHOWN_BYTES = 40 };

/* Written only by its thread. */
typedef struct {
    alignas(ISOLATED) const uint8_t *at;
    const uint8_t *end;
    const pyhog_libsvm_block *block;
    pyhog_libsvm_part found;
    const char *fault; /* what is wrong with the token that `at` stopped on */
} parser;

INLINE bool is_space(uint8_t c) { return c == ' ' || c == '\t'; }
INLINE bool is_line_end(uint8_t c) { return c == '\n' || c == '\r'; }

INLINE bool token_ends(const uint8_t *at, const uint8_t *end)
{
    return at == end || is_space(*at) || is_line_end(*at) || *at == '#';
}

static const uint8_t *end_of_token(const uint8_t *at, const uint8_t *end)
{
    while (!token_ends(at, end))
        at++;
    return at;
}

static const uint8_t *next_line(const uint8_t *at, const uint8_t *end)
{
    while (at < end && !is_line_end(*at))
        at++;
    return at + (at < end) + (end - at >= 2 && at[0] == '\r' && at[1] == '\n');
}

/* Moves to the line's next token. False if it has no more. */
INLINE bool find_token(parser *parser)
{
    while (parser->at < parser->end && is_space(*parser->at))
        parser->at++;
    return !token_ends(parser->at, parser->end);
}

/* A finite number that is the rest of its token; else NULL. */
INLINE const uint8_t *whole_number(const uint8_t *at, const uint8_t *end, double *value)
{
    at = parse_number(at, end, value);
    return at && token_ends(at, end) && isfinite(*value) ? at : NULL;
}

/* These return the fault, or NULL. */
static const char *read_label(parser *parser, double *label)
{
    const uint8_t *after = whole_number(parser->at, parser->end, label);
    if (after) {
        parser->at = after;
        return NULL;
    }
    size_t length = (size_t)(end_of_token(parser->at, parser->end) - parser->at);
    if (memchr(parser->at, ',', length))
        return "is not one label: multi-label files and decimal commas are not supported";
    if (!memchr(parser->at, ':', length))
        return "is not a number, as a label must be";
    *label = (double)NAN;
    if (!parser->found.unlabelled_line)
        parser->found.unlabelled_line = parser->found.lines + 1;
    return NULL;
}

INLINE const char *read_entry(parser *parser, int64_t *previous)
{
    const uint8_t *at = parser->at, *end = parser->end;
    int count = 0;
    int64_t index = end - at >= WORD_BYTES ? (int64_t)leading_digits(at, &count) : 0;
    at += count;
    for (; at < end && is_digit(*at) && index <= PYHOG_MAX_INDEX; at++)
        index = index * 10 + (*at - '0');
    if (index > PYHOG_MAX_INDEX)
        return "has an index past the limit of 2147483646";
    if (at == parser->at && end - at > 4 && memcmp(at, "qid:", 4) == 0) {
        parser->at = end_of_token(at, end);
        return NULL;
    }
    if (at == parser->at || at == end || *at != ':')
        return "is not index:value";
    double value;
    if (!(at = whole_number(at + 1, end, &value)))
        return "has a value that is not a finite number";

    pyhog_libsvm_part *found = &parser->found;
    int64_t slot = found->first_entry + found->entries++;
    parser->block->indices[slot] = (int32_t)index;
    parser->block->values[slot] = value;
    found->least_index = min_i64(found->least_index, index);
    found->greatest_index = max_i64(found->greatest_index, index);
    found->unsorted |= index <= *previous;
    *previous = index;
    parser->at = at;
    return NULL;
}

static const char *read_row(parser *parser)
{
    int64_t row = parser->found.first_row + parser->found.rows++;
    int64_t entries_before = parser->found.entries, previous = -1;
    const char *fault = read_label(parser, &parser->block->labels[row]);
    while (!fault && find_token(parser))
        fault = read_entry(parser, &previous);
    parser->block->lengths[row] = (int32_t)(parser->found.entries - entries_before);
    return fault;
}

static void parse_share(void *parsers, int member)
{
    parser *self = (parser *)parsers + member;
    for (; self->at < self->end; self->found.lines++) {
        self->fault = find_token(self) ? read_row(self) : NULL;
        if (self->fault)
            return;
        self->at = next_line(self->at, self->end);
    }
}

/* A row takes at least 2 bytes and an entry 4, but for the last. */
static void divide(const pyhog_libsvm_block *block, parser *parsers)
{
    const uint8_t *at = block->text, *end = at + block->bytes;
    for (int64_t part = 0; part < block->threads; part++) {
        const uint8_t *cut = block->text + block->bytes * (part + 1) / block->threads;
        int64_t offset = at - block->text;
        parsers[part] = (parser){at, cut > at ? next_line(cut, end) : at, block,
                                 .found = {.first_row = offset / 2 + part,
                                           .first_entry = offset / 4 + part,
                                           .least_index = INT32_MAX,
                                           .greatest_index = -1}};
        at = parsers[part].end;
    }
}

static pyhog_status collect(const pyhog_libsvm_block *block, const parser *parsers,
                            pyhog_error *error)
{
    int64_t line = block->lines_before + 1;
    for (int64_t part = 0; part < block->threads; part++) {
        const parser *self = &parsers[part];
        block->parts[part] = self->found;
        line += self->found.lines;
        if (!self->fault)
            continue;
        char token[SHOWN_BYTES + 1] = "";
        for (int i = 0; i < SHOWN_BYTES && !token_ends(self->at + i, self->end); i++)
            token[i] = (char)(self->at[i] >= ' ' && self->at[i] <= '~' ? self->at[i] : '?');
        return fail(error, PYHOG_INVALID, "line %" PRId64 ": '%s' %s", line, token, self->fault);
    }
    return PYHOG_OK;
}

pyhog_status pyhog_parse_libsvm(const pyhog_libsvm_block *block, pyhog_error *error)
{
    arena arena = {0};
    parser *parsers = arena_take(&arena, block->threads, sizeof *parsers);
    if (!parsers)
        return fail(error, PYHOG_NO_MEMORY, "out of memory while parsing");
    divide(block, parsers);

    team team;
    team_plan plan = {.size = (int)block->threads, .threaded = block->threads > 1};
    pyhog_status status = team_start(&team, plan, error);
    if (status == PYHOG_OK) {
        team_run(&team, parse_share, parsers);
        status = collect(block, parsers, error);
    }
    team_finish(&team);
    arena_free(&arena);
    return status;
}
