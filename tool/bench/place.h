/* Where the benchmark works: a folder, or a container on a device or in a file. It touches nothing
 * there but the scratch space that it made itself. */
#ifndef BENCH_PLACE_H
#define BENCH_PLACE_H

#include <stdbool.h>
#include <sys/types.h>

struct place {
    const char *label; /* the last part of the path as the user gave it */
    char *path;        /* absolute */
    bool is_folder;
    bool is_device;
    dev_t device; /* the block device that it is, or that it is on */
};

/* Fails, with nothing written, unless `path` is a folder or a container. Keeps `path`, and trims
 * slashes from its end. */
struct place place_open(char *path);

/* Writes out everything that the kernel still holds for the place. */
void place_settle(const struct place *place);

/* The block device's own totals, or NAN if the kernel has none for it. */
struct traffic {
    double bytes, writes, flushes;
};

struct traffic place_traffic(const struct place *place);

/* The paths of one trial. */
struct scratch {
    const struct place *place;
    char *folder; /* NULL in a container */
    char *database;
    char *neighbour;
    char *second_log; /* NULL without one */
};

/* In a folder, `one_container` puts the neighbour inside the database's container. `log_folder` is
 * where to make an empty file for a second log, or NULL. */
void scratch_make(struct scratch *scratch, const struct place *place, bool one_container,
                  const char *log_folder);
/* The size of all its files, or NAN in a container that is not the benchmark's own. */
double scratch_bytes(const struct scratch *scratch);
/* Removes as much as was made, and empties *scratch. False, with a message, if something stays. */
bool scratch_remove(struct scratch *scratch);

#endif
