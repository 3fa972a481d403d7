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
    bool is_model;  /* a container that is the file of the model of a card */
    bool is_shared; /* other programs' writes can be in its counters */
    dev_t device;   /* the block device that it is, or that it is on */
};

/* Fails, with nothing written, unless `path` is a folder or a container. Keeps `path`, and trims
 * slashes from its end. */
struct place place_open(char *path);

/* Writes out everything that the kernel still holds for the place. */
void place_settle(const struct place *place);

/* The block device's own totals, or NAN if the kernel has none for it. Only a model knows how long
 * it was busy. */
struct traffic {
    double bytes, writes, flushes, busy_us;
};

struct traffic place_traffic(const struct place *place);

#endif
