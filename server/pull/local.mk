libdaemon_a_SOURCES += \
	%D%/associate.c \
	%D%/authenticate.c \
	%D%/ddc_request.c \
	%D%/discovery_log.c \
	%D%/jobs.h \
	%D%/puller.c %D%/puller.h \
	%D%/pullers.c %D%/pullers.h \
	%D%/register_hosts.c \
	%D%/send_log.c
