libdaemon_a_SOURCES += \
	%D%/configuration.c %D%/configuration.h \
	%D%/flow.c %D%/flow.h \
	%D%/guard.c %D%/guard.h \
	%D%/guard_receive.c %D%/guard_receive.h \
	%D%/libraft.h \
	%D%/log_start.c %D%/log_start.h \
	%D%/replica.c %D%/replica.h \
	%D%/storage.c %D%/storage.h
