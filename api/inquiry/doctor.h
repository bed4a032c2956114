/* /v1/doctor: what is wrong or risky, each with its cure. The checks let the log pass, so they
 * go by lists of names, and look each up when its turn comes. */
#pragma once

#include "cluster/cluster.h"

enum severity {
	SEVERITY_ERROR,	  /* hosts are harmed now, or writes fail */
	SEVERITY_WARNING, /* likely a mistake, or one fault from harm */
	SEVERITY_NOTE,
	SEVERITIES
};

struct doctor {
	struct model *model;
	json_t *findings[SEVERITIES];
	json_t *counts; /* by code */
	struct cluster *cluster;
};

/* What all findings with one code share. */
struct finding_kind {
	enum severity severity;
	const char *code, *cure;
};

/* Only the first few of each code are listed, and the rest counted. */
__attribute__((format(printf, 4, 5))) void doctor_report(struct doctor *doctor,
							 const struct finding_kind *kind,
							 const char *subject, const char *format,
							 ...);

/* Calls check with each key that the index has now, unless it has gone by then. */
void doctor_each_key(struct doctor *doctor, const struct index *index,
		     void (*check)(struct doctor *doctor, const struct index_link *first,
				   void *context),
		     void *context);

void doctor_check_zoning(struct doctor *doctor);
void doctor_check_fabric(struct doctor *doctor);
void doctor_check_access(struct doctor *doctor);
