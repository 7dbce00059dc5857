/* Any text, in buffers of exactly the promised size: every line is accounted for, the two ways to
 * split agree, and cells are numbered alike only if they are alike. */
#include <string.h>

#include "check.h"
#include "text/pyhog_table.h"

static uint64_t draws;
static int64_t below(int64_t count) { return (int64_t)(random_at(7, draws++) % (uint64_t)count); }

static void *exactly(int64_t count, size_t size) { return calloc((size_t)count + !count, size); }

static void check_levels(pyhog_table_block *block)
{
    pyhog_cell *cells = exactly(block->rows, sizeof *cells);
    int32_t *codes = exactly(block->rows, sizeof *codes);
    memcpy(cells, block->cells, (size_t)block->rows * sizeof *cells);
    const int64_t kinds = pyhog_number_cells(&block->text, block->cells, block->rows, codes);
    int64_t bytes = kinds;
    for (int64_t row = 0; row < block->rows; row++) {
        for (int64_t kind = 0; kind < kinds; kind++) {
            const pyhog_cell cell = cells[row], first = block->cells[kind];
            const bool same = cell.end - cell.begin == first.end - first.begin &&
                              memcmp(block->text.bytes + cell.begin,
                                     block->text.bytes + first.begin, cell.end - cell.begin) == 0;
            CHECK(same == (codes[row] == kind));
            bytes += row ? 0 : first.end - first.begin;
        }
    }
    uint8_t *words = exactly(bytes, 1);
    CHECK(pyhog_unquote(&block->text, block->cells, kinds, words) <= bytes);
    free(words);
    free(codes);
    free(cells);
}

static int64_t parse(pyhog_text text, int64_t width)
{
    const uint64_t gaps[] = {0};
    const int32_t number_column = 0, text_column = (int32_t)width - 1;
    const int64_t room = text.length / width + 1;
    uint8_t shown = 0;
    pyhog_table_block block = {text,
                               width,
                               width + below(2),
                               '#',
                               1,
                               (uint8_t)below(2),
                               .gaps = gaps,
                               &number_column,
                               &text_column,
                               1,
                               1,
                               room,
                               exactly(width + 2, sizeof(pyhog_cell)),
                               exactly(room, sizeof(double)),
                               exactly(room, 1),
                               &shown,
                               exactly(room, sizeof(pyhog_cell)),
                               exactly(room, sizeof(int32_t))};
    pyhog_parse_table(&block);
    CHECK(block.faulty.fault || block.consumed == text.length);
    CHECK(block.lines ==
          block.rows + block.continued_lines + block.blank_lines + block.comment_lines);
    for (int64_t at = 0, line = 0, row = 0; row < block.rows && !block.comment_lines;) {
        const pyhog_row split = pyhog_split_row(&text, at, block.scratch, width);
        if (line == block.row_lines[row])
            CHECK(block.scratch[width - 1].end == block.cells[row++].end);
        at = split.next;
        line += split.lines;
    }
    check_levels(&block);
    free(block.scratch);
    free(block.numbers);
    free(block.marks);
    free(block.cells);
    free(block.row_lines);
    return block.rows;
}

int main(void)
{
    static const char *const pieces[] = {
        "1",    "2.5", "a long word", "a long work", "true", "\"x,\n\"", "",  " ", "\"",
        "\"\"", "'",   "\\",          "#",           "\r",   "\t",       ",", "\n"};
    int64_t rows = 0;
    for (int trial = 0; trial < 20000; trial++) {
        const int64_t width = 1 + below(4), variety = 5 + below(13);
        const char delimiter = ", \t"[below(3)];
        char drawn[4096] = "", *end = drawn;
        for (int64_t cell = 1, cells = below(150); cell < cells; cell++) {
            end = stpcpy(end, pieces[below(variety)]);
            if (below(40))
                *end++ = cell % width ? delimiter : '\n';
        }
        uint8_t *bytes = memcpy(exactly(end - drawn, 1), drawn, (size_t)(end - drawn));
        const bool arff = !below(4);
        rows +=
            parse((pyhog_text){bytes, end - drawn, (uint8_t)delimiter, '"', arff ? '\'' : 0, arff},
                  width);
        free(bytes);
    }
    CHECK(rows > 20000);
    return 0;
}
