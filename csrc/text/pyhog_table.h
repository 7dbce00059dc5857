/* The parser of delimited text behind pyhog.read. Private to the Python package, which feeds it a
 * file in blocks of whole lines, each under 4 GiB, on as many threads as it likes. */
#ifndef PYHOG_TABLE_H
#define PYHOG_TABLE_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

typedef struct {
    const uint8_t *bytes;
    int64_t length;
    uint8_t delimiter;          /* a space stands for any run of spaces and tabs */
    uint8_t quote, other_quote; /* 0 for none; they count only at the start of a cell */
    uint8_t backslash;          /* non-zero if it escapes the next byte within quotes */
} pyhog_text;

/* Offsets in the text, with any quotes and padding between them. */
typedef struct {
    uint32_t begin, end;
} pyhog_cell;

typedef enum {
    PYHOG_ROW_SOUND,
    PYHOG_ROW_OPEN_QUOTE,  /* the text ends inside it; the next block may close it */
    PYHOG_ROW_STRAY_QUOTE, /* the cell goes on after its closing quote */
    PYHOG_ROW_QUOTED_ROWS, /* a quoted cell has lines that would pass for rows */
    PYHOG_ROW_WRONG_WIDTH
} pyhog_row_fault;

typedef struct {
    int64_t cells; /* also those that there was no room for */
    int64_t next;  /* where the row after it begins */
    int64_t lines;
    pyhog_row_fault fault;
} pyhog_row;

/* The row that begins at `at`. */
pyhog_row pyhog_split_row(const pyhog_text *text, int64_t at, pyhog_cell *cells, int64_t room);

/* What a number was written with. Its one mark is always read as the decimal mark. The likes of
 * 1.234 and 1,234 are doubtful: the caller, who sees all the rows, may find them 1,000 times that.
 */
typedef enum {
    PYHOG_NO_MARK = 0,
    PYHOG_POINT = 1,
    PYHOG_COMMA = 2,
    PYHOG_DOUBTFUL_POINT = 4,
    PYHOG_DOUBTFUL_COMMA = 8,
    PYHOG_WORD = 16 /* neither a number, a truth nor a gap */
} pyhog_mark;

typedef struct {
    pyhog_text text;
    int64_t width;        /* the table's columns */
    int64_t padded_width; /* the cells that its rows have if they end in spare delimiters */
    uint8_t comment;
    uint8_t wary;             /* non-zero to look for PYHOG_ROW_QUOTED_ROWS */
    uint8_t keeps_empty_rows; /* else they count as blank lines */
    const uint8_t *header;    /* a row with just these bytes is skipped; may be NULL */
    int64_t header_length;
    const uint64_t *gaps; /* the bytes of each word for no number, in lower case; then 0 */

    /* The columns to read in each way. There must be room for a row for each line that has at least
     * width - 1 bytes. */
    const int32_t *number_columns, *text_columns;
    int64_t number_count, text_count, room;
    pyhog_cell *scratch; /* width + 2 */
    double *numbers;     /* row by row; NaN for a gap, and 1 and 0 for true and false */
    uint8_t *marks;      /* a pyhog_mark for each of the numbers */
    uint8_t *shown;      /* for each number column, the union of its marks */
    pyhog_cell *cells;   /* `room` for each text column */
    int32_t *row_lines;  /* where each row begins, from 0 */

    /* Results, up to any faulty row. */
    int64_t rows, lines, consumed;
    int64_t last_row; /* where it begins */
    int64_t blank_lines, comment_lines, header_lines, continued_lines;
    int64_t padded_line;  /* from 1, the first row without padded_width cells; or 0 */
    int64_t ends_in_gaps; /* non-zero if some row's last cell is empty */
    pyhog_row faulty;
} pyhog_table_block;

void pyhog_parse_table(pyhog_table_block *block);

/* Writes what is in each cell, less quotes and padding and with a NUL after it, and returns the
 * bytes written. `words` needs room for the cells' bytes, and one more for each. */
int64_t pyhog_unquote(const pyhog_text *text, const pyhog_cell *cells, int64_t count,
                      uint8_t *words);

/* Numbers the cells by their bytes, from 0 in order of appearance, and moves the first of each kind
 * to the front. Returns how many kinds there are, or -1 if memory ran out. */
int64_t pyhog_number_cells(const pyhog_text *text, pyhog_cell *cells, int64_t count,
                           int32_t *codes);

/* A hash of each of the words, which have NULs between them. It is the same on every machine. */
void pyhog_hash_words(const uint8_t *words, int64_t length, uint32_t *hashes);

/* A column of levels: each row's code, and each code's column in X, which is negative for none. */
typedef struct {
    const int32_t *codes, *columns;
} pyhog_factor;

/* Sparse rows: the numbers that are not zero, and then a 1 for each factor's level. */
typedef struct {
    int64_t rows, number_count, factor_count;
    const double *numbers; /* row by row */
    const pyhog_factor *factors;

    /* Results, with room for every cell. The values are not written if there are no numbers. */
    int32_t *lengths, *indices;
    double *values;
} pyhog_encoded_rows;

/* Returns how many entries there are. */
int64_t pyhog_encode_rows(const pyhog_encoded_rows *rows);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
