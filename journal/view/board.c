#include "journal/view/inner.h"

_Static_assert((int)OW_BOARD_PAGE_BYTES == (int)OW_CHUNK_BYTES, "a board's page is a chunk");

static struct ow_region *board_of(const struct ow_handle *handle, unsigned board)
{
    return &own_live(handle->live)->boards[board];
}

int ow_boards_empty(struct ow_handle *handle)
{
    static const struct ow_region none[OW_BOARDS];
    ow_hold_release(handle);
    if (memcmp(handle->live->boards, none, sizeof none) == 0)
        return OW_OK;
    OW_TRY(ow_state_lock(handle->store));
    for (unsigned board = 0; board < OW_BOARDS; board++)
        ow_region_free(&handle->store->segment, board_of(handle, board));
    ow_state_unlock(handle->store);
    return OW_OK;
}

static int make_page(struct ow_handle *handle, unsigned board, uint32_t index)
{
    struct ow_segment *segment = &handle->store->segment;
    OW_TRY(ow_state_lock(handle->store));
    int rc = ow_region_ensure(segment, board_of(handle, board), index);
    if (rc == OW_OK)
        rc = ow_chunk_fill(segment, ow_region_chunk(segment, board_of(handle, board), index));
    ow_state_unlock(handle->store);
    return rc;
}

/* The table behind the direct chunks must be mapped before it is read, and the chunk after. */
static int find_chunk(struct ow_handle *handle, unsigned board, uint32_t index, uint32_t *chunk)
{
    struct ow_segment *segment = &handle->store->segment;
    bool is_missing = index >= OW_REGION_DIRECT && !OW_LOAD(board_of(handle, board)->indirect);
    OW_TRY(ow_segment_refresh(segment));
    *chunk = is_missing ? 0 : ow_region_chunk(segment, board_of(handle, board), index);
    return ow_segment_refresh(segment);
}

int ow_board_find(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page)
{
    struct ow_store *store = handle->store;
    bool is_lent = board == OW_BOARD_LENT;
    uint32_t chunk;
    *page = NULL;
    OW_TRY(ow_segment_check(&store->segment));
    if (is_lent && index < handle->local->inherited_count)
        *page = ow_local_lent(&store->party, handle->local, index);
    if (*page)
        return OW_OK;
    OW_TRY(find_chunk(handle, board, index, &chunk));
    if (create && (!chunk || ow_chunk_is_hollow(&store->segment, chunk))) {
        OW_TRY(make_page(handle, board, index));
        OW_TRY(find_chunk(handle, board, index, &chunk));
    }
    if (chunk && is_lent)
        OW_TRY(
            ow_local_lend(&store->party, handle->local, index, ow_chunk(&store->segment, chunk)));
    *page = chunk ? ow_chunk(&store->segment, chunk) : NULL;
    return OW_OK;
}

void ow_boards_trim(struct ow_handle *handle)
{
    struct ow_segment *segment = &handle->store->segment;
    if (!OW_LOAD(board_of(handle, OW_BOARD_LENT)->direct[1]) ||
        ow_state_lock(handle->store) != OW_OK)
        return;
    for (unsigned board = 0; board < OW_BOARDS; board++) {
        uint32_t chunk;
        for (uint32_t index = 1; (chunk = ow_region_chunk(segment, board_of(handle, board), index));
             index++)
            ow_chunk_hollow(segment, chunk);
    }
    ow_state_unlock(handle->store);
}
