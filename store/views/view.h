/* What one host or DDC may see, found through the indexes and never by scanning the fabric. */
#pragma once

#include "store/model.h"

struct viewer {
	const char *nqn;
	struct ip ip;		 /* where it connects from */
	struct endpoint dialled; /* what it connects to; may be unknown */
};

/* Whether the viewer may use ALLSUBE or ALLHOSTE. */
bool view_is_privileged(const struct model *model, const struct viewer *viewer, enum log_kind log);
/* all asks for the unfiltered log, and is for privileged viewers only. */
uint64_t view_genctr(const struct model *model, const struct viewer *viewer, enum log_kind log,
		     bool all);
/* Appends, by id, the subsystem entries that the zones show on that fabric; all with zoning off. */
void view_subsystems(const struct model *model, const struct settings *settings,
		     const struct vec *zones, uint32_t fabric, struct vec *entries);

/* The registered entries of a log, and the cluster's own. The caller unrefs both. */
struct page *view_page(struct model *model, const struct viewer *viewer, enum log_kind log,
		       bool all);
struct page *view_own_page(struct model *model, const struct viewer *viewer);
