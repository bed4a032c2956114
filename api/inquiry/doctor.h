/* /v1/doctor: what is wrong or risky, each with its cure. The checks may yield. */
#pragma once

#include "store/model.h"

/* Of one name with all that are known, in search of a near miss. */
#define DOCTOR_COMPARISONS_MAX 200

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
	size_t comparisons;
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

void doctor_check_zoning(struct doctor *doctor);
void doctor_check_fabric(struct doctor *doctor);
void doctor_check_access(struct doctor *doctor);
