/* Whole-container operations: making one, looking inside, checking and compacting it. */
#ifndef OW_ADMIN_H
#define OW_ADMIN_H

#include "journal/store.h"

/* Makes an empty container of a file, which it creates or empties, or of a block device. The caller
 * has decided that what is there may go. OW_BUSY if anyone has it open. */
int ow_store_format(const char *path, const struct ow_options *options);

/* Moves the log to `path`, an absolute path whose content is overwritten. A missing or smaller
 * regular file is made `file_bytes` long. With `pmem` it is mapped and persisted by cache line.
 * OW_REFUSED for volatile storage unless `allow_volatile`; OW_BUSY unless the caller is the
 * container's only user and has no handle open. */
int ow_store_attach_log(struct ow_store *store, const char *path, uint64_t file_bytes, bool pmem,
                        bool allow_volatile);
/* Drains the second log into the container and forgets it. OW_BUSY as above. */
int ow_store_detach_log(struct ow_store *store);
/* True if a superblock is left on a device, whatever has been written over its start. */
bool ow_store_remains(struct ow_dev *dev);
/* True if the first OW_PROBE_BYTES of a device are the header of a second log. */
bool ow_store_probe_log(const uint8_t *bytes);

/* Counted since the first of the container's present users opened it, over all processes. */
struct ow_counters {
    uint64_t commits;
    uint64_t asked_bytes;  /* what SQLite wrote to databases, journals and WALs */
    uint64_t device_bytes; /* what we wrote to the container's own device */
    uint64_t device_writes;
    uint64_t device_flushes;   /* flushes and FUA writes */
    uint64_t log_device_bytes; /* the same three for a second log */
    uint64_t log_device_writes;
    uint64_t log_device_flushes;
    uint64_t delta_pages;   /* logged as a difference */
    uint64_t whole_pages;   /* logged whole */
    uint64_t ordered_pages; /* written once to a free block, with only the map change logged */
    uint64_t flush_aheads;
    uint64_t checkpoints;
    uint64_t checkpoint_pages; /* written home by checkpoints */
    uint64_t discarded_bytes;
};

struct ow_status {
    struct ow_counters counters;
    uint32_t format_version;
    uint32_t block_bytes;
    uint32_t commit_unit;
    uint8_t id[16];
    uint64_t size_bytes;
    uint64_t log_used_bytes;
    uint64_t log_size_bytes;
    uint64_t log_records;
    uint64_t lifetime_asked_bytes;
    uint64_t lifetime_device_bytes;
    bool is_guest; /* the counters are then this process's own */
    bool sealed;   /* nothing was logged since a clean close or a checkpoint */
    const char *backend;
    const char *log_backend; /* NULL without a second log */
    char log_path[OW_LOG_PATH_MAX + 1];
    char damage[256]; /* with the salvage option: what the open had to leave out, or "" */
};

void ow_store_status(struct ow_store *store, struct ow_status *out);
/* Reads the space map, so it costs more than the status. */
int ow_store_free_bytes(struct ow_store *store, uint64_t *free_bytes);

/* Verifies every checksum and that each block has exactly one owner or is free. Writes nothing.
 * Reports each finding as a sentence, and returns OW_CORRUPT if there was one. */
typedef void ow_finding_fn(void *context, const char *finding);
typedef void ow_progress_fn(void *context, uint64_t done, uint64_t total);
int ow_store_check(struct ow_store *store, ow_finding_fn *report, ow_progress_fn *progress,
                   void *context);

/* Empties the log, shrinks a file as far as it goes, and overwrites all free space with zeros.
 * OW_BUSY if a snapshot or an open transaction keeps old data alive. `progress` may be NULL. */
int ow_store_compact(struct ow_store *store, ow_progress_fn *progress, void *context);

/* One operation of one log record. A record without any is reported once, with `op` NULL. */
struct ow_log_item {
    uint64_t sequence;
    uint64_t position; /* of the record in the log, bytes */
    uint32_t record_bytes;
    bool first;       /* the first item of its record */
    const char *op;   /* "ranges", "lz4-delta", "lz4", "raw", "block", "zero", "size", ... */
    const char *file; /* the file's present name, or NULL if it has none */
    uint32_t file_id;
    bool is_page; /* `number` is a page of the file; otherwise it is a size or 0 */
    uint64_t number;
    uint32_t payload_bytes;
};

typedef int ow_log_fn(void *context, const struct ow_log_item *item);
int ow_store_walk_log(struct ow_store *store, ow_log_fn *visit, void *context);

/* ---- Rescue: what is left of one file of a container that nobody is writing ---- */

enum ow_trust {
    OW_TRUST_SOUND,      /* it has its checksum, perhaps after the repair of one bit */
    OW_TRUST_OUTDATED,   /* a sound but earlier version */
    OW_TRUST_UNVERIFIED, /* the bytes that are there, which fail their checksum or have none */
    OW_TRUST_LOST,       /* zeros */
};

enum ow_rescue_view {
    OW_RESCUE_BEST,   /* the last whole commit, unless the state says that ages are mixed */
    OW_RESCUE_LATEST, /* with every change in the log, also those that lack their base */
};

enum ow_rescue_event {
    OW_RESCUE_REPAIRED,
    OW_RESCUE_LOST,
    OW_RESCUE_OTHER, /* the name of another file that has data */
};

/* It and its strings must outlive the rescue. */
struct ow_rescue_request {
    const char *name;
    const char *log_path;    /* as in ow_options */
    const char *first_bytes; /* how the file is known to begin */
    void (*report)(void *context, enum ow_rescue_event event, const char *what);
    int (*progress)(void *context, uint64_t done, uint64_t total); /* a failure ends the search */
    void *context;
};

struct ow_rescue_state {
    uint64_t size_bytes;
    uint64_t latest_bytes; /* no less than OW_RESCUE_LATEST has */
    bool has_checksums;    /* false without a superblock: nothing is sound then */
    bool mixes_ages;       /* even sound pages may be from different commits */
    bool has_later;        /* OW_RESCUE_BEST leaves out commits that are partly there */
    bool is_alone;         /* as far as can be told, the container has no other file */
    bool lacks_map;        /* unmapped blocks may hold its pages. Reading can set this too */
};

struct ow_rescue;

/* Takes any file or device, however damaged. OW_MISSING if it surely lacks the name. */
int ow_rescue_open(const char *path, const struct ow_rescue_request *request,
                   struct ow_rescue **out);
void ow_rescue_close(struct ow_rescue *rescue);
const struct ow_rescue_state *ow_rescue_state(const struct ow_rescue *rescue);
/* The bytes must not cross a multiple of 4096. */
enum ow_trust ow_rescue_read(struct ow_rescue *rescue, enum ow_rescue_view view, uint8_t *out,
                             size_t length, uint64_t offset);
/* Searches all logs, old ones too, for versions of the file's first block, and shows each. */
typedef void ow_rescue_start_fn(void *context, const uint8_t *bytes, size_t length);
int ow_rescue_find_starts(struct ow_rescue *rescue, ow_rescue_start_fn *visit, void *context);
/* Whether this byte of the container is in a superblock, the log, or a block that some file has. */
bool ow_rescue_is_mapped(const struct ow_rescue *rescue, uint64_t offset);

#endif
