libdaemon_a_SOURCES += \
	%D%/access.c \
	%D%/agents.c \
	%D%/audit.c \
	%D%/backup.c \
	%D%/ddcs.c \
	%D%/delivery.c \
	%D%/entries.c \
	%D%/events.c %D%/events.h \
	%D%/handlers.h \
	%D%/health.c \
	%D%/members.c \
	%D%/metrics.c \
	%D%/registrants.c \
	%D%/settings.c \
	%D%/zones.h \
	%D%/zones_diff.c \
	%D%/zones_read.c \
	%D%/zones_write.c
