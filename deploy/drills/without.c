/*
 * Linked into a copy of cdcd that is never installed. CDCD_WITHOUT names a cure to turn off, so
 * that a drill can show that it notices.
 */
#include "cluster/consensus/split_brain.h"
#include "store/sqlite/snapshot.h"

static bool lacks(const char *cure)
{
	const char *named = getenv("CDCD_WITHOUT");

	return named && strcmp(named, cure) == 0;
}

/* NOLINTBEGIN(clang-diagnostic-reserved-identifier): the linker's --wrap fixes these names */
int __real_fdatasync(int fd);
bool __real_snapshot_is_sound(struct reader image);
bool __real_storage_is_stalled(const struct storage *storage, uint64_t limit_ms);
void __real_split_brain_listen(struct consensus *consensus);
void __real_split_brain_check_caller(struct consensus *consensus, const struct hello *hello);

int __wrap_fdatasync(int fd)
{
	return lacks("sync") ? 0 : __real_fdatasync(fd);
}

bool __wrap_snapshot_is_sound(struct reader image)
{
	return lacks("checksums") || __real_snapshot_is_sound(image);
}

bool __wrap_storage_is_stalled(const struct storage *storage, uint64_t limit_ms)
{
	return __real_storage_is_stalled(storage, lacks("deadline") ? UINT64_MAX : limit_ms);
}

void __wrap_split_brain_listen(struct consensus *consensus)
{
	if (!lacks("old-copy"))
		__real_split_brain_listen(consensus);
}

void __wrap_split_brain_check_caller(struct consensus *consensus, const struct hello *hello)
{
	if (!lacks("old-copy"))
		__real_split_brain_check_caller(consensus, hello);
}
/* NOLINTEND(clang-diagnostic-reserved-identifier) */
