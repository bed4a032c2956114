include api/ctl/local.mk
include api/web/local.mk

libdaemon_a_SOURCES += \
	%D%/access.c \
	%D%/api.c %D%/api.h \
	%D%/backup.c \
	%D%/certificate.c %D%/certificate.h \
	%D%/config.c \
	%D%/console.c \
	%D%/ddc_json.c %D%/ddc_json.h \
	%D%/delivery.c \
	%D%/embed.h \
	%D%/entries.c \
	%D%/entry_json.c %D%/entry_json.h \
	%D%/events.c %D%/events.h \
	%D%/explain.c \
	%D%/handlers.h \
	%D%/hangups.c %D%/hangups.h \
	%D%/health.c \
	%D%/members.c \
	%D%/metrics.c \
	%D%/openapi.c \
	%D%/plan.c %D%/plan.h \
	%D%/plan_changes.c \
	%D%/plan_document.c \
	%D%/pulls.c \
	%D%/reply.c \
	%D%/request.c %D%/request.h \
	%D%/routes.c %D%/routes.h \
	%D%/ruleset.c \
	%D%/zone_json.c %D%/zone_json.h \
	%D%/zones.h \
	%D%/zones_read.c \
	%D%/zones_write.c

EXTRA_DIST += %D%/openapi.json
%D%/openapi.$(OBJEXT): %D%/openapi.json
%D%/console.$(OBJEXT): $(console_files)
