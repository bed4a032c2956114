libdaemon_a_SOURCES += \
	%D%/queue.c %D%/queue.h
