libhost_a_SOURCES += \
	%D%/authenticate.c %D%/authenticate.h \
	%D%/discovery.c %D%/discovery.h \
	%D%/host.c %D%/host.h \
	%D%/options.h \
	%D%/queue.c %D%/queue.h
