/* The distinct cells of a column, by a hash table with linear probing. */
#include <stdlib.h>

#include "split.h"

enum { FIRST_BITS = 8, LEAST_SLOTS_PER_KIND = 4 };

typedef struct {
    uint64_t key;    /* a cell of up to eight bytes itself, and else a hash of it */
    uint32_t length; /* of the cell, plus 1; 0 in a free slot */
    int32_t code;
} slot;

typedef struct {
    slot *slots;
    int bits;
} kinds;

INLINE uint64_t mixed(uint64_t key)
{
    key *= 0x9e3779b97f4a7c15U;
    return (key ^ key >> 32) * 0xd6e8feb86659fd93U;
}

INLINE uint64_t key_of(const pyhog_text *text, pyhog_cell cell)
{
    uint64_t key = first_bytes(text, cell);
    while (cell.end - cell.begin > 8) {
        cell.begin += 8;
        key = mixed(key) ^ first_bytes(text, cell);
    }
    return key;
}

INLINE slot *home_of(kinds table, uint64_t key)
{
    return table.slots + (mixed(key) >> (64 - table.bits));
}

INLINE slot *after(kinds table, const slot *taken)
{
    return table.slots + ((taken + 1 - table.slots) & (((int64_t)1 << table.bits) - 1));
}

/* Frees the old one. The slots are NULL if memory ran out. */
static kinds larger(kinds old)
{
    const kinds table = {calloc((size_t)4 << old.bits, sizeof(slot)), old.bits + 2};
    for (int64_t i = 0; table.slots && i < (int64_t)1 << old.bits; i++) {
        if (!old.slots[i].length)
            continue;
        slot *place = home_of(table, old.slots[i].key);
        while (place->length)
            place = after(table, place);
        *place = old.slots[i];
    }
    free(old.slots);
    return table;
}

/* The slot of the cell's kind, or else the free one where it belongs. */
INLINE slot *find(kinds table, const pyhog_text *text, const pyhog_cell *firsts, pyhog_cell cell,
                  uint64_t key)
{
    const uint32_t length = cell.end - cell.begin;
    for (slot *place = home_of(table, key);; place = after(table, place)) {
        if (place->key == key && place->length == length + 1 &&
            (length <= 8 || memcmp(text->bytes + firsts[place->code].begin,
                                   text->bytes + cell.begin, length) == 0))
            return place;
        if (!place->length)
            return place;
    }
}

int64_t pyhog_number_cells(const pyhog_text *text, pyhog_cell *cells, int64_t count, int32_t *codes)
{
    const pyhog_text local = *text;
    kinds table = {calloc(1 << FIRST_BITS, sizeof(slot)), FIRST_BITS};
    int64_t found = 0;
    for (int64_t i = 0; table.slots && i < count; i++) {
        const pyhog_cell cell = cells[i];
        const uint64_t key = key_of(&local, cell);
        slot *place = find(table, &local, cells, cell, key);
        if (place->length) {
            codes[i] = place->code;
            continue;
        }
        *place = (slot){key, cell.end - cell.begin + 1, codes[i] = (int32_t)found};
        cells[found++] = cell;
        if (found * LEAST_SLOTS_PER_KIND >> table.bits)
            table = larger(table);
    }
    if (!table.slots)
        return -1;
    free(table.slots);
    return found;
}

/* FNV-1a. Its low bits are weak, so a multiplication mixes them into the half that is kept. */
void pyhog_hash_words(const uint8_t *words, int64_t length, uint32_t *hashes)
{
    for (int64_t at = 0; at <= length; at++) {
        uint64_t hash = 0xcbf29ce484222325U;
        for (; at < length && words[at]; at++)
            hash = (hash ^ words[at]) * 0x100000001b3U;
        *hashes++ = (uint32_t)((hash ^ hash >> 32) * 0x9e3779b97f4a7c15U >> 32);
    }
}
