libdaemon_a_SOURCES += \
	%D%/associate.c \
	%D%/authenticate.c \
	%D%/fetch.c \
	%D%/initiator.c %D%/initiator.h \
	%D%/jobs.h \
	%D%/puller.c %D%/puller.h \
	%D%/pulls.c %D%/pulls.h \
	%D%/register_hosts.c \
	%D%/request.c \
	%D%/send_log.c
