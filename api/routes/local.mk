libdaemon_a_SOURCES += \
	%D%/access.c \
	%D%/agents.c \
	%D%/backup.c \
	%D%/ddcs.c \
	%D%/delivery.c \
	%D%/entries.c \
	%D%/handlers.h \
	%D%/health.c \
	%D%/members.c \
	%D%/metrics.c %D%/metrics.h \
	%D%/registrants.c \
	%D%/settings.c \
	%D%/support.c %D%/support.h \
	%D%/zones.h \
	%D%/zones_diff.c \
	%D%/zones_read.c \
	%D%/zones_write.c
