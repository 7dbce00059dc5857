/* A block of delimited text as columns. Each of its lines is part of a row, or is counted. */
#include "number.h"
#include "split.h"

enum { MOST_NUMBER_BYTES = 48 };

/* In a copy that has a point where the text has a decimal comma. */
static bool read_with_comma(const uint8_t *at, size_t length, double *value)
{
    uint8_t copy[MOST_NUMBER_BYTES + WORD_BYTES + 1] = {0};
    if (length > MOST_NUMBER_BYTES)
        return false;
    for (size_t i = 0; i < length; i++)
        copy[i] = at[i] == ',' ? '.' : at[i];
    return parse_number(copy, copy + sizeof copy, value) == copy + length;
}

/* Only meaningful if the bytes turn out to be a number. */
INLINE pyhog_mark mark_of(const uint8_t *at, const uint8_t *end)
{
    const uint8_t *first = at + (at < end && (*at == '-' || *at == '+')), *mark = first;
    while (mark < end && is_digit(*mark))
        mark++;
    if (mark == end || (*mark != '.' && *mark != ','))
        return PYHOG_NO_MARK;
    const bool could_group = end - mark == 4 && mark > first && mark - first <= 3 &&
                             *first != '0' && is_digit(mark[1]) && is_digit(mark[2]);
    if (could_group)
        return *mark == '.' ? PYHOG_DOUBTFUL_POINT : PYHOG_DOUBTFUL_COMMA;
    return *mark == '.' ? PYHOG_POINT : PYHOG_COMMA;
}

INLINE bool read_digits_of(const pyhog_text *text, pyhog_cell content, double *value, uint8_t *mark)
{
    const uint8_t *at = text->bytes + content.begin, *end = text->bytes + content.end;
    *mark = (uint8_t)mark_of(at, end);
    if (*mark & (PYHOG_COMMA | PYHOG_DOUBTFUL_COMMA))
        return read_with_comma(at, (size_t)(end - at), value) && isfinite(*value);
    return parse_number(at, text->bytes + text->length, value) == end && isfinite(*value);
}

/* A truth or a gap. */
static bool read_word(const pyhog_table_block *block, pyhog_cell content, double *value)
{
    const uint32_t length = content.end - content.begin;
    uint8_t lower[8] = {0};
    *value = (double)NAN;
    if (length > sizeof lower)
        return false;
    for (uint32_t i = 0; i < length; i++) {
        const uint8_t c = block->text.bytes[content.begin + i];
        lower[i] = c >= 'A' && c <= 'Z' ? c | 0x20 : c;
    }
    if (memcmp(lower, "true", 5) == 0 || memcmp(lower, "false", 6) == 0) {
        *value = length == 4;
        return true;
    }
    const uint64_t *gap = block->gaps;
    while (*gap && memcmp(gap, lower, sizeof lower) != 0)
        gap++;
    return *gap || !length;
}

INLINE bool read_number(const pyhog_table_block *block, pyhog_cell cell, double *value,
                        uint8_t *mark)
{
    const pyhog_text *text = &block->text;
    *mark = PYHOG_NO_MARK;
    if (cell.end - cell.begin - 1 < WORD_BYTES - 1 && text->length - cell.begin >= WORD_BYTES) {
        int digits;
        *value = (double)(int64_t)leading_digits(text->bytes + cell.begin, &digits);
        if ((uint32_t)digits == cell.end - cell.begin)
            return true;
    }
    const pyhog_cell content = content_of(text, cell);
    if (read_digits_of(text, content, value, mark))
        return true;
    *mark = PYHOG_NO_MARK;
    return read_word(block, content, value);
}

INLINE bool is_empty(const pyhog_text *text, pyhog_cell cell)
{
    cell = content_of(text, cell);
    return cell.begin == cell.end;
}

/* Whether the rest of the row has nothing in its cells. */
static bool is_empty_from(const pyhog_text *text, int64_t at, int64_t end)
{
    for (; at < end; at++) {
        const uint8_t c = text->bytes[at];
        if (c != text->delimiter && !is_blank(c) && !ends_line(c) && !is_quote(text, c))
            return false;
    }
    return true;
}

/* Splits what begins at `at` and ends by `end` as if quotes meant nothing. */
static pyhog_row split_plainly(const pyhog_table_block *block, int64_t at, int64_t end)
{
    const pyhog_text plain = {block->text.bytes, end, block->text.delimiter, 0, 0, 0};
    return pyhog_split_row(&plain, at, block->scratch, block->width + 1);
}

/* A line that begins with the mark is a row if it could be one: "#ff0000,3" or "#1,red". */
static bool is_comment(const pyhog_table_block *block, pyhog_row line)
{
    const pyhog_text *text = &block->text;
    const pyhog_cell first = block->scratch[0];
    const bool fits = line.cells == block->width || line.cells == block->padded_width;
    const bool spaced =
        first.end - first.begin > 1 ? text->bytes[first.begin + 1] == ' ' : text->delimiter == ' ';
    if (block->comment != '#' || (spaced && !fits))
        return true;
    for (int64_t i = 1; i < min_i64(line.cells, block->width); i++) {
        double value;
        uint8_t mark;
        const pyhog_cell content = content_of(text, block->scratch[i]);
        if (read_digits_of(text, content, &value, &mark))
            return false;
    }
    return spaced || !fits;
}

/* Whether the scratch cells, from that column on, have numbers wherever the table has. */
static bool has_numbers_in_place(const pyhog_table_block *block, int64_t column, int64_t count)
{
    for (int64_t i = 0; i < block->number_count; i++) {
        double value;
        uint8_t mark;
        const int64_t place = block->number_columns[i] - column;
        if (place < 0 || place >= count)
            continue;
        const pyhog_cell cell = block->scratch[place];
        const bool has_quote =
            memchr(block->text.bytes + cell.begin, block->text.quote, cell.end - cell.begin);
        if (!has_quote && !read_number(block, cell, &value, &mark))
            return false;
    }
    return true;
}

/* Two stray quotes in one column, such as ditto marks, make a sound cell of all between them. */
static bool holds_rows(const pyhog_table_block *block, pyhog_cell cell, int64_t column,
                       int64_t cells)
{
    int64_t at = cell.begin, from = column;
    for (;;) {
        const pyhog_row line = split_plainly(block, at, cell.end);
        if (line.next == cell.end && at == cell.begin)
            return false;
        if (!has_numbers_in_place(block, from, line.cells))
            return false;
        if (line.next == cell.end)
            return line.cells == column + 1;
        if (from + line.cells != cells && (at == cell.begin || line.cells > 1))
            return false;
        at = line.next;
        from = 0;
    }
}

static bool quotes_hide_rows(const pyhog_table_block *block, int64_t at, pyhog_row row)
{
    const pyhog_text *text = &block->text;
    for (int64_t column = 0; column < block->width; column++) {
        const pyhog_cell cell = block->scratch[column];
        if (!memchr(text->bytes + cell.begin, '\n', cell.end - cell.begin) &&
            !memchr(text->bytes + cell.begin, '\r', cell.end - cell.begin))
            continue;
        if (holds_rows(block, cell, column, row.cells))
            return true;
        pyhog_split_row(text, at, block->scratch, block->width + 1);
    }
    return false;
}

INLINE bool repeats_header(const pyhog_table_block *block, int64_t at, pyhog_row row)
{
    const uint8_t *line = block->text.bytes + at;
    return block->header && line[0] == block->header[0] && row.next - at > block->header_length &&
           ends_line(line[block->header_length]) &&
           memcmp(line, block->header, (size_t)block->header_length) == 0;
}

static pyhog_row_fault fault_of(pyhog_table_block *block, int64_t at, pyhog_row row)
{
    if (row.cells < block->width ||
        (row.cells > block->width &&
         !is_empty_from(&block->text, block->scratch[block->width].begin, row.next)))
        return PYHOG_ROW_WRONG_WIDTH;
    if (row.cells != block->padded_width && !block->padded_line)
        block->padded_line = block->lines + 1;
    const bool hides = row.lines > 1 && block->wary && quotes_hide_rows(block, at, row);
    return hides ? PYHOG_ROW_QUOTED_ROWS : PYHOG_ROW_SOUND;
}

INLINE void keep_row(pyhog_table_block *block, pyhog_row row)
{
    const pyhog_cell *cells = block->scratch;
    const int64_t place = block->rows++;
    double *numbers = block->numbers + place * block->number_count;
    uint8_t *marks = block->marks + place * block->number_count;
    for (int64_t i = 0; i < block->number_count; i++) {
        uint8_t mark;
        const bool is_read =
            read_number(block, cells[block->number_columns[i]], &numbers[i], &mark);
        marks[i] = mark;
        block->shown[i] |= is_read ? mark : PYHOG_WORD;
    }
    for (int64_t i = 0; i < block->text_count; i++)
        block->cells[i * block->room + place] = cells[block->text_columns[i]];
    block->row_lines[place] = (int32_t)block->lines;
    block->last_row = block->consumed;
    block->continued_lines += row.lines - 1;
    if (row.cells <= block->padded_width && is_empty(&block->text, cells[block->width - 1]))
        block->ends_in_gaps = 1;
}

INLINE pyhog_row read_line(pyhog_table_block *block, splitter *splitter, bool simple)
{
    const pyhog_text *text = &block->text;
    const int64_t at = block->consumed, first = skip_blanks(text, at);
    if (first < text->length && text->bytes[first] == block->comment) {
        const pyhog_row line = split_plainly(block, at, text->length);
        if (is_comment(block, line)) {
            block->comment_lines++;
            return line;
        }
    }
    pyhog_row row = simple ? split_at_marks(splitter, at, block->scratch, block->width + 1)
                           : split_row(splitter, at, block->scratch, block->width + 1);
    if (row.fault)
        return row;
    if (is_empty(text, block->scratch[0]) && is_empty_from(text, at, row.next) && row.lines == 1 &&
        !(block->keeps_empty_rows && row.cells >= block->width)) {
        block->blank_lines++;
    } else if (repeats_header(block, at, row)) {
        block->header_lines += row.lines;
    } else {
        if (row.cells != block->padded_width || row.cells != block->width || row.lines > 1)
            row.fault = fault_of(block, at, row);
        if (!row.fault)
            keep_row(block, row);
    }
    return row;
}

static bool has_byte(const pyhog_text *text, uint8_t byte)
{
    return byte && memchr(text->bytes, byte, (size_t)text->length);
}

void pyhog_parse_table(pyhog_table_block *block)
{
    const pyhog_text *text = &block->text;
    const bool simple = text->delimiter != ' ' && !has_byte(text, text->quote) &&
                        !has_byte(text, text->other_quote);
    splitter splitter = splitter_of(text);
    while (block->consumed < block->text.length) {
        const pyhog_row row = read_line(block, &splitter, simple);
        if (row.fault) {
            block->faulty = row;
            return;
        }
        block->consumed = row.next;
        block->lines += row.lines;
    }
}
