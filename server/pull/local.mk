libdaemon_a_SOURCES += \
	%D%/ddc_request.c \
	%D%/discovery_log.c \
	%D%/jobs.h \
	%D%/keys.c \
	%D%/negotiate.c \
	%D%/profile.c \
	%D%/publish.c \
	%D%/puller.c %D%/puller.h \
	%D%/pullers.c %D%/pullers.h \
	%D%/quirks.c %D%/quirks.h \
	%D%/register_hosts.c \
	%D%/relay.c %D%/relay.h \
	%D%/removals.c %D%/removals.h \
	%D%/send_log.c
