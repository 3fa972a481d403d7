/* What the folder holds of the database, as far as the next point must know it: the state at the
 * latest point, and on top of that the frames of the file being made. It is all read from the
 * folder; the source's medium keeps nothing for us. */
#ifndef TOOL_BACKUP_LEDGER_H
#define TOOL_BACKUP_LEDGER_H

#include "tool/backup/vault.h"
#include "tool/backup/writer.h"

struct account {
    uint64_t mark;
    uint64_t digest;
    uint64_t *sums;  /* of the span's pages; NULL until they are fetched */
    bool is_unsaved; /* no file has the mark yet */
    bool is_wanted;  /* the next fetch must get the sums */
};

/* Zeroed, it is not loaded. */
struct ledger {
    bool is_loaded;
    struct point last; /* its number is 0 in an empty folder */
    bool is_full;      /* the next point does not build on `last` */
    uint32_t page_bytes;
    struct account *accounts; /* one for each span */
    uint32_t span_count;
    uint32_t kept, kept_most; /* spans that have sums */
    uint32_t fetches;
    uint64_t full_bytes, since_bytes; /* the latest full file, and those that build on it */
};

/* OW_FOREIGN if the folder is another database's than that of `source`. If the latest point cannot
 * be reached, it says so, and the next one is full. */
int ledger_load(struct ledger *ledger, const struct vault *vault, const struct point *source,
                size_t budget_bytes);
void ledger_free(struct ledger *ledger);
/* Forgets the database's content, so that the next point is full. */
void ledger_start_over(struct ledger *ledger);
int ledger_grow(struct ledger *ledger, uint32_t span_count);

/* Reads the sums of the wanted spans, of which there may be `kept_most`. `writer` is drained.
 * OW_CORRUPT if the folder cannot tell them. */
int ledger_fetch(struct ledger *ledger, const struct vault *vault, const struct writer *writer);
/* Enters a span's new content. */
void ledger_set(struct ledger *ledger, const struct frame *frame, const uint64_t *sums);
/* Enters a point that has been stored. */
void ledger_advance(struct ledger *ledger, const struct point *point, uint64_t file_bytes);

#endif
