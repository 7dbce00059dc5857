/* A line is: [label] [qid:N] index:value ... [# comment], ended by LF, CRLF or CR. */
#include <string.h>

#include "number.h"
#include "pyhog_text.h"

enum { SHOWN_BYTES = 40 };

typedef struct {
    const uint8_t *at, *end;
    pyhog_libsvm_block found;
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

/* These return NULL, or what is wrong with the token that they stopped on. */
INLINE const char *read_label(parser *parser, double *label)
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

    pyhog_libsvm_block *found = &parser->found;
    int64_t slot = found->entries++;
    found->indices[slot] = (int32_t)index;
    found->values[slot] = value;
    found->least_index = min_i64(found->least_index, index);
    found->greatest_index = max_i64(found->greatest_index, index);
    found->unsorted |= index <= *previous;
    *previous = index;
    parser->at = at;
    return NULL;
}

INLINE const char *read_row(parser *parser)
{
    int64_t row = parser->found.rows++;
    int64_t entries_before = parser->found.entries, previous = -1;
    const char *fault = read_label(parser, &parser->found.labels[row]);
    while (!fault && find_token(parser))
        fault = read_entry(parser, &previous);
    parser->found.lengths[row] = (int32_t)(parser->found.entries - entries_before);
    return fault;
}

pyhog_status pyhog_parse_libsvm(pyhog_libsvm_block *block, pyhog_error *error)
{
    parser self = {block->text,
                   block->text + block->bytes,
                   {block->text, block->bytes, block->labels, block->lengths, block->indices,
                    block->values, .least_index = INT32_MAX, .greatest_index = -1}};
    const char *fault = NULL;
    while (self.at < self.end && !(fault = find_token(&self) ? read_row(&self) : NULL)) {
        self.at = next_line(self.at, self.end);
        self.found.lines++;
    }
    *block = self.found;
    if (!fault)
        return PYHOG_OK;
    char token[SHOWN_BYTES + 1] = "";
    for (int i = 0; i < SHOWN_BYTES && !token_ends(self.at + i, self.end); i++)
        token[i] = (char)(self.at[i] >= ' ' && self.at[i] <= '~' ? self.at[i] : '?');
    return fail(error, PYHOG_INVALID, "'%s' %s", token, fault);
}
