#include "tool/bench/scratch.h"

#include "journal/store.h"

#include <ftw.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

enum {
    WALK_DESCRIPTORS = 8
};

/* With 128 random bits in its name, a database is nobody else's. */
static char *unique_database(const struct place *place)
{
    uint64_t bits[2];
    if (getrandom(bits, sizeof(bits), 0) != (ssize_t)sizeof(bits))
        die("cannot draw a name: %s", strerror(errno));
    return string_of("%s/onewrite-bench-%016" PRIx64 "%016" PRIx64, place->path, bits[0], bits[1]);
}

static char *unique_folder(const char *parent)
{
    char *folder = string_of("%s/onewrite-bench-XXXXXX", parent);
    if (!mkdtemp(folder))
        die("cannot make a folder in %s: %s", parent, strerror(errno));
    return folder;
}

void scratch_make(struct scratch *scratch, const struct place *place, bool one_container)
{
    *scratch = (struct scratch){.place = place};
    if (!place->is_folder) {
        for (int i = 0; i < PROCESSES_MAX; i++)
            scratch->databases[i] = unique_database(place);
        return;
    }
    scratch->folder = unique_folder(place->path);
    scratch->databases[0] = string_of("%s/bench.db", scratch->folder);
    const char *parent = one_container ? scratch->databases[0] : scratch->folder;
    for (int i = 1; i < PROCESSES_MAX; i++)
        scratch->databases[i] = string_of("%s/neighbour-%d.db", parent, i);
}

void scratch_add_log(struct scratch *scratch, const char *folder)
{
    char *second_log = string_of("%s/onewrite-bench-XXXXXX", folder);
    int fd = mkstemp(second_log);
    if (fd < 0)
        die("cannot make a file in %s: %s", folder, strerror(errno));
    close(fd);
    scratch->second_log = second_log;
}

void scratch_add_copies(struct scratch *scratch, const char *folder)
{
    scratch->copies = unique_folder(folder);
}

static double walked_bytes;

static int add_size(const char *path, const struct stat *status, int kind, struct FTW *where)
{
    (void)path, (void)where;
    if (kind == FTW_F)
        walked_bytes += (double)status->st_size;
    return 0;
}

double folder_bytes(const char *path)
{
    walked_bytes = 0;
    return path && nftw(path, add_size, WALK_DESCRIPTORS, FTW_PHYS) == 0 ? walked_bytes : NAN;
}

static bool left_behind(const char *path, const char *reason)
{
    fprintf(stderr, "%s: cannot remove %s: %s\n", program_invocation_short_name, path, reason);
    return false;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *where)
{
    (void)status, (void)kind, (void)where;
    return remove(path);
}

static bool remove_folder(const char *path)
{
    return nftw(path, remove_entry, WALK_DESCRIPTORS, FTW_DEPTH | FTW_PHYS) == 0 ||
           left_behind(path, strerror(errno));
}

static bool remove_databases(const struct scratch *scratch)
{
    const struct ow_options plain_calls = {.io = OW_IO_SYNC};
    struct ow_store *store;
    if (ow_store_open(scratch->place->path, &plain_calls, &store) != OW_OK)
        return left_behind(scratch->databases[0], ow_error_text());
    bool gone = true;
    for (int i = 0; i < PROCESSES_MAX && scratch->databases[i]; i++) {
        const char *name = scratch->databases[i] + strlen(scratch->place->path) + 1;
        if (!ow_store_lacks(store, name) && ow_store_delete(store, name, true) != OW_OK)
            gone = left_behind(scratch->databases[i], ow_error_text());
    }
    ow_store_close(store);
    return gone;
}

bool scratch_remove(struct scratch *scratch)
{
    bool gone = true;
    if (scratch->folder)
        gone = remove_folder(scratch->folder);
    else if (scratch->databases[0])
        gone = remove_databases(scratch);
    if (scratch->copies)
        gone = remove_folder(scratch->copies) && gone;
    if (scratch->second_log && unlink(scratch->second_log) != 0)
        gone = left_behind(scratch->second_log, strerror(errno));
    for (int i = 0; i < PROCESSES_MAX; i++)
        free(scratch->databases[i]);
    free(scratch->folder);
    free(scratch->copies);
    free(scratch->second_log);
    *scratch = (struct scratch){0};
    return gone;
}
