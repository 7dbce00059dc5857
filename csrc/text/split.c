#include "split.h"

uint64_t marks_at(const pyhog_text *text, int64_t window)
{
    uint8_t last[WINDOW_BYTES], marked[WINDOW_BYTES];
    const uint8_t *bytes = text->bytes + window;
    if (text->length - window < WINDOW_BYTES) {
        memset(last, '\n', sizeof last);
        bytes = memcpy(last, bytes, (size_t)(text->length - window));
    }
    const uint8_t delimiter = text->delimiter, other = delimiter == ' ' ? '\t' : delimiter;
    for (int i = 0; i < WINDOW_BYTES; i++) /* compilers make vector comparisons of this */
        marked[i] = (uint8_t)((bytes[i] == delimiter) | (bytes[i] == other) | (bytes[i] == '\n') |
                              (bytes[i] == '\r'));
    uint64_t marks = 0;
    for (int i = 0; i < WINDOW_BYTES; i += 8) /* the product has each byte's bit in its top byte */
        marks |= word_at(marked + i) * 0x0102040810204080U >> 56 << i;
    return marks;
}

INLINE bool escapes_next(const pyhog_text *text, uint8_t quote, int64_t at, int64_t end)
{
    const uint8_t *here = text->bytes + at;
    return at + 1 < end &&
           (here[0] == quote ? here[1] == quote
                             : here[0] == '\\' && text->backslash && !ends_line(here[1]));
}

int64_t end_of_quoted(const pyhog_text *text, int64_t at, pyhog_row *row)
{
    const uint8_t *bytes = text->bytes, quote = bytes[at++];
    while (at < text->length) {
        if (ends_line(bytes[at])) {
            at = after_line_end(text, at);
            row->lines++;
        } else if (escapes_next(text, quote, at, text->length)) {
            at += 2;
        } else if (bytes[at++] == quote) {
            if (text->delimiter == ' ' && at < text->length && is_blank(bytes[at]))
                return at;
            at = skip_blanks(text, at);
            if (at < text->length && bytes[at] != text->delimiter && !ends_line(bytes[at]))
                row->fault = PYHOG_ROW_STRAY_QUOTE;
            return at;
        }
    }
    row->fault = PYHOG_ROW_OPEN_QUOTE;
    return at;
}

pyhog_row pyhog_split_row(const pyhog_text *text, int64_t at, pyhog_cell *cells, int64_t room)
{
    splitter self = splitter_of(text);
    return split_row(&self, at, cells, room);
}

int64_t pyhog_unquote(const pyhog_text *text, const pyhog_cell *cells, int64_t count,
                      uint8_t *words)
{
    uint8_t *out = words;
    for (int64_t i = 0; i < count; i++) {
        const pyhog_cell cell = without_padding(text->bytes, cells[i]);
        const pyhog_cell content = content_of(text, cell);
        const bool quoted = content.begin > cell.begin;
        for (int64_t at = content.begin; at < content.end; at++) {
            at += quoted && escapes_next(text, text->bytes[cell.begin], at, content.end);
            *out++ = text->bytes[at];
        }
        *out++ = 0;
    }
    return out - words;
}
