#include "journal/party/inner.h"

#include <stdlib.h>

/* A file's lock bytes. The default file cannot be deleted, so nobody says that it is open. */
enum {
    OPEN = 0,
    SHARED = 2,
    PENDING = 3,
    BOARDS = 5,
    BYTES_A_FILE = 8
};

static uint64_t byte_of(uint32_t file, unsigned which)
{
    return OW_FILE_BYTES + (uint64_t)file * BYTES_A_FILE + which;
}

static struct ow_local **link_to(struct ow_party *party, uint32_t file)
{
    struct ow_local **link = &party->locals;
    while (*link && (*link)->file != file)
        link = &(*link)->next;
    return link;
}

static int open_local(struct ow_party *party, uint32_t file, struct ow_local **out)
{
    struct ow_local **link = link_to(party, file);
    if (!*link) {
        struct ow_local *local = calloc(1, sizeof *local);
        if (!local)
            return ow_fail_memory();
        local->file = file;
        *link = local;
    }
    *out = *link;
    if ((*link)->is_reserved)
        return ow_fail(OW_BUSY, "the database is being deleted");
    if ((*link)->users == 0 && file != 0)
        OW_TRY(ow_bytes_lock(party, byte_of(file, OPEN), 1, OW_DEV_SHARED));
    (*link)->users++;
    return OW_OK;
}

static void forget_if_unused(struct ow_party *party, struct ow_local *local)
{
    if (!local || local->users > 0 || local->lent.length > 0)
        return;
    *link_to(party, local->file) = local->next;
    ow_buffer_free(&local->lent);
    free(local);
}

int ow_local_open(struct ow_party *party, uint32_t file, struct ow_local **out)
{
    *out = NULL;
    pthread_mutex_lock(&party->mutex);
    int rc = open_local(party, file, out);
    if (rc != OW_OK)
        forget_if_unused(party, *out);
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

void ow_local_close(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    local->is_reserved = false;
    if (--local->users == 0 && local->file != 0)
        ow_bytes_unlock(party, byte_of(local->file, OPEN), 1);
    forget_if_unused(party, local);
    pthread_mutex_unlock(&party->mutex);
}

bool ow_party_is_open(struct ow_party *party, uint32_t file)
{
    pthread_mutex_lock(&party->mutex);
    bool is_here = *link_to(party, file) && (*link_to(party, file))->users > 0;
    pthread_mutex_unlock(&party->mutex);
    struct ow_dev *dev = OW_LOAD(party->dev);
    return is_here || (file == 0 ? dev && ow_party_has_company(dev)
                                 : ow_bytes_are_held(party, byte_of(file, OPEN), 1));
}

int ow_local_reserve(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    int rc = local->users > 1
                 ? OW_BUSY
                 : ow_bytes_lock(party, byte_of(local->file, OPEN), 1, OW_DEV_EXCLUSIVE);
    local->is_reserved = rc == OW_OK;
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

static int raise_lock(struct ow_party *party, struct ow_local *local, enum ow_level from,
                      enum ow_level to)
{
    uint64_t shared = byte_of(local->file, SHARED);
    if (to == OW_LEVEL_EXCLUSIVE)
        OW_TRY(ow_bytes_lock(party, shared, 2, OW_DEV_EXCLUSIVE));
    else if (to == OW_LEVEL_PENDING)
        OW_TRY(ow_bytes_lock(party, byte_of(local->file, PENDING), 1, OW_DEV_EXCLUSIVE));
    else if (local->sharers == 0)
        OW_TRY(ow_bytes_lock(party, shared, 2, OW_DEV_SHARED));
    if (to == OW_LEVEL_SHARED && local->sharers == 0)
        ow_bytes_unlock(party, byte_of(local->file, PENDING), 1);
    local->sharers += from == OW_LEVEL_NONE;
    return OW_OK;
}

static void lower_lock(struct ow_party *party, struct ow_local *local, enum ow_level from,
                       enum ow_level to)
{
    local->sharers -= to == OW_LEVEL_NONE;
    if (local->sharers == 0) {
        ow_bytes_unlock(party, byte_of(local->file, SHARED), 2);
        return;
    }
    if (from == OW_LEVEL_EXCLUSIVE)
        (void)ow_bytes_lock(party, byte_of(local->file, SHARED), 1, OW_DEV_SHARED);
    if (from >= OW_LEVEL_PENDING && to < OW_LEVEL_PENDING)
        ow_bytes_unlock(party, byte_of(local->file, PENDING), 1);
}

int ow_local_lock(struct ow_party *party, struct ow_local *local, enum ow_level from,
                  enum ow_level to)
{
    int rc = OW_OK;
    pthread_mutex_lock(&party->mutex);
    if (to > from)
        rc = raise_lock(party, local, from, to);
    else if (to < from)
        lower_lock(party, local, from, to);
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

int ow_local_attach(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    int rc = local->borrowers
                 ? OW_OK
                 : ow_bytes_lock(party, byte_of(local->file, BOARDS), 1, OW_DEV_SHARED);
    local->borrowers += rc == OW_OK;
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

void ow_local_detach(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    if (--local->borrowers == 0 && party->dev) {
        ow_bytes_unlock(party, byte_of(local->file, BOARDS), 1);
        ow_local_recall(local);
    }
    pthread_mutex_unlock(&party->mutex);
}

int ow_local_is_attached(struct ow_party *party, const struct ow_local *local, bool *is_attached)
{
    pthread_mutex_lock(&party->mutex);
    *is_attached = local->borrowers > 0;
    pthread_mutex_unlock(&party->mutex);
    struct ow_dev *dev = OW_LOAD(party->dev);
    struct ow_dev_range found;
    if (*is_attached || !dev)
        return OW_OK;
    /* Neither answer is the safe one: a WAL that exists puts a connection into WAL mode. */
    int rc = dev->ops->find_lock(dev, byte_of(local->file, BOARDS), 1, &found);
    *is_attached = rc == OW_OK;
    return rc == OW_MISSING ? OW_OK : rc;
}

int ow_local_engage(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    int rc = local->writers
                 ? OW_OK
                 : ow_bytes_lock(party, OW_WRITER_BYTES + local->file, 1, OW_DEV_EXCLUSIVE);
    local->writers += rc == OW_OK;
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

void ow_local_disengage(struct ow_party *party, struct ow_local *local)
{
    pthread_mutex_lock(&party->mutex);
    if (--local->writers == 0)
        ow_bytes_unlock(party, OW_WRITER_BYTES + local->file, 1);
    pthread_mutex_unlock(&party->mutex);
}

bool ow_party_is_engaged(const struct ow_party *party, uint32_t file)
{
    return file == OW_FILES_MAX ? ow_bytes_are_held(party, OW_WRITER_BYTES, OW_FILES_MAX)
                                : ow_bytes_are_held(party, OW_WRITER_BYTES + file, 1);
}

static uint64_t flights_of(uint32_t file)
{
    return OW_FLIGHT_BYTES + ((uint64_t)file << 32);
}

int ow_party_fly(const struct ow_party *party, uint32_t file, uint64_t sequence, bool flying)
{
    return ow_bytes_lock(party, flights_of(file) + (uint32_t)sequence, 1,
                         flying ? OW_DEV_SHARED : OW_DEV_UNLOCK);
}

int ow_party_in_flight(const struct ow_party *party, uint32_t file, uint64_t latest,
                       uint64_t *sequence)
{
    struct ow_dev *dev = OW_LOAD(party->dev);
    struct ow_dev_range found;
    *sequence = 0;
    int rc =
        dev ? dev->ops->find_lock(dev, flights_of(file), (uint64_t)1 << 32, &found) : OW_MISSING;
    if (rc != OW_OK)
        return rc == OW_MISSING ? OW_OK : rc;
    uint32_t age = (uint32_t)latest - (uint32_t)(found.first - flights_of(file));
    *sequence = age < INT32_MAX && age < latest ? latest - age : 0;
    return OW_OK;
}
