libdaemon_a_SOURCES += \
	%D%/causes.c %D%/causes.h \
	%D%/events.c %D%/events.h \
	%D%/handlers.h \
	%D%/question.c %D%/question.h \
	%D%/records.c \
	%D%/report.c \
	%D%/syslog.c %D%/syslog.h \
	%D%/timeline.c
