/* Rows into cells, by RFC 4180. A quote that is out of place is a fault, since guessing what it
 * meant could join rows. */
#pragma once

#include <string.h>

#include "base/common.h"
#include "pyhog_table.h"

enum { WINDOW_BYTES = 64 };

/* Finds delimiters and line ends a window at a time. A loop over a cell's bytes would mispredict
 * its end for nearly every cell. */
typedef struct {
    const pyhog_text *text;
    int64_t window;
    uint64_t marks; /* a bit for each byte of the window that ends a cell */
} splitter;

INLINE bool is_blank(uint8_t c) { return c == ' ' || c == '\t'; }
INLINE bool ends_line(uint8_t c) { return c == '\n' || c == '\r'; }

INLINE bool is_quote(const pyhog_text *text, uint8_t c)
{
    return c && (c == text->quote || c == text->other_quote);
}

/* The first byte is the lowest on any machine. */
INLINE uint64_t word_at(const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* Up to eight bytes from the start of the cell, and zeros after them. */
INLINE uint64_t first_bytes(const pyhog_text *text, pyhog_cell cell)
{
    const uint32_t length = cell.end - cell.begin;
    if (text->length - cell.begin >= 8) {
        const uint64_t word = word_at(text->bytes + cell.begin);
        return length >= 8 ? word : word & (((uint64_t)1 << 8 * length) - 1);
    }
    uint8_t padded[8] = {0};
    memcpy(padded, text->bytes + cell.begin, length);
    return word_at(padded);
}

INLINE splitter splitter_of(const pyhog_text *text) { return (splitter){text, -WINDOW_BYTES, 0}; }

/* Bytes past the end of the text are marked too. */
uint64_t marks_at(const pyhog_text *text, int64_t window);

INLINE int64_t next_mark(splitter *self, int64_t at)
{
    for (;; at = self->window + WINDOW_BYTES) {
        if ((uint64_t)(at - self->window) >= WINDOW_BYTES) {
            self->window = at;
            self->marks = marks_at(self->text, at);
        }
        const uint64_t later = self->marks >> (at - self->window);
        if (later)
            return at + __builtin_ctzll(later);
    }
}

INLINE int64_t skip_blanks(const pyhog_text *text, int64_t at)
{
    const uint8_t kept = text->delimiter == '\t' ? '\t' : 0;
    while (at < text->length && is_blank(text->bytes[at]) && text->bytes[at] != kept)
        at++;
    return at;
}

/* CR CR LF is what Windows makes of CR LF written as text. */
INLINE int64_t after_line_end(const pyhog_text *text, int64_t at)
{
    const int64_t left = text->length - at;
    const uint8_t *end = text->bytes + at;
    if (left >= 2 && end[0] == '\r' && end[1] == '\n')
        return at + 2;
    return left >= 3 && memcmp(end, "\r\r\n", 3) == 0 ? at + 3 : at + (left > 0);
}

/* Where the cell ends that has its opening quote at `at`. Sets the row's fault and adds to its
 * lines. */
int64_t end_of_quoted(const pyhog_text *text, int64_t at, pyhog_row *row);

INLINE pyhog_row split_row(splitter *self, int64_t at, pyhog_cell *cells, int64_t room)
{
    const pyhog_text *text = self->text;
    const bool by_blanks = text->delimiter == ' ';
    pyhog_row row = {.lines = 1};
    for (int64_t count = 0;;) {
        const int64_t begin = skip_blanks(text, at);
        const uint8_t first = begin < text->length ? text->bytes[begin] : '\n';
        const bool quoted = is_quote(text, first);
        at = quoted ? end_of_quoted(text, begin, &row) : next_mark(self, begin);
        if (count < room)
            cells[count] = (pyhog_cell){(uint32_t)begin, (uint32_t)at};
        count += !(by_blanks && count && ends_line(first));
        if ((quoted && row.fault) || at == text->length || ends_line(text->bytes[at])) {
            row.cells = count;
            row.next = after_line_end(text, at);
            return row;
        }
        at++;
    }
}

/* The same, where there are no quotes and the delimiter is not a blank: every mark ends a cell.
 * Cells that there is no room for go in one more place. */
INLINE pyhog_row split_at_marks(splitter *self, int64_t at, pyhog_cell *cells, int64_t room)
{
    const pyhog_text text = *self->text;
    int64_t end = next_mark(self, at), count = 0;
    for (uint64_t marks = self->marks >> (end - self->window) << (end - self->window);;) {
        cells[min_i64(count++, room)] = (pyhog_cell){(uint32_t)at, (uint32_t)end};
        if (end == text.length || text.bytes[end] != text.delimiter)
            return (pyhog_row){count, after_line_end(&text, end), 1, PYHOG_ROW_SOUND};
        at = end + 1;
        for (marks &= marks - 1; !marks; marks = self->marks)
            self->marks = marks_at(self->text, self->window += WINDOW_BYTES);
        end = self->window + __builtin_ctzll(marks);
    }
}

INLINE pyhog_cell without_padding(const uint8_t *bytes, pyhog_cell cell)
{
    while (cell.begin < cell.end && is_blank(bytes[cell.end - 1]))
        cell.end--;
    while (cell.begin < cell.end && is_blank(bytes[cell.begin]))
        cell.begin++;
    return cell;
}

/* Of a cell from a sound row. Escapes are still in it. */
INLINE pyhog_cell content_of(const pyhog_text *text, pyhog_cell cell)
{
    cell = without_padding(text->bytes, cell);
    if (cell.end - cell.begin < 2 || !is_quote(text, text->bytes[cell.begin]))
        return cell;
    return without_padding(text->bytes, (pyhog_cell){cell.begin + 1, cell.end - 1});
}
