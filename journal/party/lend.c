#include "journal/party/inner.h"

#include <stdlib.h>

static void **pages_of(const struct ow_local *local)
{
    return (void **)(void *)local->lent.data;
}

void *ow_local_lent(struct ow_party *party, const struct ow_local *local, uint32_t index)
{
    pthread_mutex_lock(&party->mutex);
    void *page = index < local->lent.length / sizeof page ? pages_of(local)[index] : NULL;
    pthread_mutex_unlock(&party->mutex);
    return page;
}

int ow_local_lend(struct ow_party *party, struct ow_local *local, uint32_t index, void *page)
{
    struct ow_buffer *lent = &local->lent;
    pthread_mutex_lock(&party->mutex);
    size_t extra = OW_MAX((index + (size_t)1) * sizeof page, lent->length) - lent->length;
    int rc = ow_buffer_reserve(lent, extra);
    if (rc == OW_OK) {
        memset(lent->data + lent->length, 0, extra);
        lent->length += extra;
        pages_of(local)[index] = page;
    }
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

static void wipe(const struct ow_local *local, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        if (pages_of(local)[i])
            ow_chunk_wipe(pages_of(local)[i]);
    }
}

void ow_local_recall(struct ow_local *local)
{
    /* Connections that were inherited too may yet come for theirs. */
    local->lent.length = local->inherited_count * sizeof(void *);
    wipe(local, local->inherited_count);
}

bool ow_party_has_lent(const struct ow_party *party)
{
    const struct ow_local *local = party->locals;
    while (local && local->lent.length == 0)
        local = local->next;
    return local != NULL;
}

int ow_party_inherit(struct ow_party *party, const struct ow_party *from)
{
    for (const struct ow_local *old = from->locals; old; old = old->next) {
        if (old->lent.length == 0)
            continue;
        struct ow_local *local = malloc(sizeof *local);
        if (!local)
            return ow_fail_memory();
        *local = (struct ow_local){.next = party->locals, .file = old->file};
        party->locals = local;
        OW_TRY(ow_buffer_reserve(&local->lent, old->lent.length));
        memcpy(local->lent.data, old->lent.data, old->lent.length);
        local->lent.length = old->lent.length;
        local->inherited_count = (uint32_t)(old->lent.length / sizeof(void *));
        wipe(local, local->inherited_count);
    }
    return OW_OK;
}

void ow_party_free(struct ow_party *party)
{
    while (party->locals) {
        struct ow_local *local = party->locals;
        party->locals = local->next;
        ow_buffer_free(&local->lent);
        free(local);
    }
}
