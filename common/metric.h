/*
 * Counters, gauges and histograms in Prometheus's text format. A metric is declared where it is
 * counted and has at most one label, with a fixed list of values. For the service thread only.
 */
#pragma once

#include "common/buf.h"

enum metric_type {
	METRIC_COUNTER,
	METRIC_GAUGE,
	METRIC_HISTOGRAM
};

#define METRIC_BUCKETS 14

struct metric_series {
	double value; /* of a histogram, the sum */
	uint64_t buckets[METRIC_BUCKETS + 1];
};

struct metric {
	enum metric_type type;
	const char *name, *help;
	const char *label;
	const char *const *values; /* NULL in the gaps of a sparse list */
	size_t count;
	struct metric_series *series;
	struct metric *next;
};

void metric_register(struct metric *metric);

#define METRIC_DEFINE(var, type, name, help, label, values, count)                                 \
	static struct metric_series var##_series[count];                                           \
	static struct metric var = {type, name, help, label, values, count, var##_series, NULL};   \
	__attribute__((constructor)) static void var##_register(void)                              \
	{                                                                                          \
		metric_register(&(var));                                                           \
	}                                                                                          \
	_Static_assert((count) > 0, "a metric has a series")
#define METRIC(var, type, name, help) METRIC_DEFINE(var, type, name, help, NULL, NULL, 1)
#define METRIC_BY(var, type, name, help, label, values)                                            \
	METRIC_DEFINE(var, type, name, help, label, values, ARRAY_LEN(values))

/* which is the place of the label's value in its list, or 0. */
static inline void metric_add(struct metric *metric, size_t which, double amount)
{
	metric->series[which].value += amount;
}

static inline void metric_set(struct metric *metric, size_t which, double value)
{
	metric->series[which].value = value;
}

void metric_observe(struct metric *metric, size_t which, double seconds);

/* Appends every registered metric. */
void metric_write_all(struct buf *out);
/* For families whose labels are known only when they are read. */
void metric_write_header(struct buf *out, enum metric_type type, const char *name,
			 const char *help);
void metric_write_sample(struct buf *out, const char *name, const char *label, const char *text,
			 double value);
