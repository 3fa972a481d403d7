/* What the C tests share. They run in a folder of their own, and any failure ends the program. */
#ifndef OW_TEST_FIXTURE_H
#define OW_TEST_FIXTURE_H

#include "test/check.h"

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

/* As CHECK_EQ on a store result, with the store's reason in the message. */
#define CHECK_RC(call, expected)                                                                   \
    do {                                                                                           \
        int check_rc = (call);                                                                     \
        if (check_rc != (expected))                                                                \
            CHECK_FAIL("%s gave %d, not %s: %s", #call, check_rc, #expected, ow_error_text());     \
    } while (0)
#define CHECK_OK(call) CHECK_RC(call, OW_OK)

/* A number below `limit`, from a generator whose whole state is *seed. */
uint32_t random_below(uint64_t *seed, uint32_t limit);
void random_fill(uint64_t *seed, uint8_t *bytes, size_t length);

/* Runs a test once for each seed from 1 to `count`. */
static inline void run_seeds(const char *count, uint64_t *seed, void (*test)(void))
{
    for (unsigned long number = 1; number <= strtoul(count, NULL, 10); number++) {
        static char name[32];
        snprintf(name, sizeof name, "seed_%lu", number);
        *seed = number;
        check_run(name, test);
    }
}

/* The path of a new, empty file. It is valid until the next call. */
const char *new_file(void);
/* Verifies a container's checksums and space accounting. */
void check_container(const char *path);
/* A store with a descriptor of its own, so that the kernel's locks keep it apart from the others of
 * this process. */
struct ow_store *open_party(const char *path, bool is_guest);
void close_party(struct ow_store *store);

/* Opens through onewrite, with a busy handler that never gives up. */
sqlite3 *db_open(const char *path);
void db_close(sqlite3 *db);
/* These take the formats of sqlite3_mprintf. */
void db_run(sqlite3 *db, const char *format, ...);
int64_t db_number(sqlite3 *db, const char *format, ...);

#endif
