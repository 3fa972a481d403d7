/* The files of a backup folder at one moment, and which of them lead to which point.
 *
 * A file takes the database from its previous point to its own, or from nothing if it is full. A
 * point has two files while a merged one has not yet displaced the original, here or in a copy. */
#ifndef TOOL_BACKUP_FOLDER_H
#define TOOL_BACKUP_FOLDER_H

#include "tool/backup/reader.h"

enum reach {
    REACH_UNKNOWN,
    REACH_YES,
    REACH_NO,
};

struct file {
    struct point point; /* only what the name tells, until `is_read` */
    uint64_t bytes;
    bool is_read;
    int fault; /* a result code; `reason` then says what is wrong with it */
    char *reason;
    enum reach reach;
    struct file *parent; /* the file that it builds on, or would */
    struct file *child;  /* folder_reaches finds its way back by this */
    bool is_marked;      /* for the caller */
};

struct folder {
    const char *path;
    int fd;             /* the caller's */
    struct file *files; /* by number and time; of one point's files, the widest comes last */
    size_t count;
};

/* Files in the order in which they apply, or points in the order in which they were stored. The
 * owner frees `at`. */
struct files {
    struct file **at;
    size_t count;
};

/* Opens the folder at `path` for reading. */
int folder_open(const char *path, int *fd);
/* Reads names only, and passes over all that are not a point's. End with folder_free. */
int folder_list(const char *path, int fd, struct folder *folder);
/* The same, but only as far back as it takes to reach the latest point, give or take. */
int folder_list_latest(const char *path, int fd, struct folder *folder);
void folder_free(struct folder *folder);
/* Reads every trailer. Fails if there are no points, or those of more than one database. */
int folder_read_all(struct folder *folder);

/* Reads the file's trailer if need be. False if the file has a fault. */
bool folder_is_sound(struct folder *folder, struct file *file);
/* Starts the reader on a sound file. The caller closes *fd, also after a failure. */
int folder_start(const struct folder *folder, const struct file *file, struct reader *reader,
                 int *fd);
/* Records the thread's error as the file's fault, names the file in it, and returns `rc`. Running
 * out of memory or descriptors is no fault of a file. */
int folder_blame(struct folder *folder, struct file *file, int rc);
/* Verifies the checksums of every byte of a file. */
int folder_check_bytes(struct folder *folder, struct file *file);

/* The widest file of this point, or NULL. Narrower ones stand before it. */
struct file *folder_find(const struct folder *folder, uint64_t number, int64_t time_ms);
/* True if files without a known fault lead to this one. */
bool folder_reaches(struct folder *folder, struct file *file);
/* A file of the same point that is reached, or NULL. */
struct file *folder_way_to(struct folder *folder, const struct file *file);
/* The files that lead to one that is reached, with it. */
int folder_chain(struct file *file, struct files *chain);
/* Sets the thread's error to what keeps the file from being reached, and returns its code. */
int folder_explain(const struct folder *folder, const struct file *file);
/* A file for each point, reached if possible. What merging has made needless is left out if it is
 * not reached. */
int folder_points(struct folder *folder, struct files *points);

#endif
