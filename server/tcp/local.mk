libdaemon_a_SOURCES += \
	%D%/connection.c %D%/connection.h \
	%D%/listener.c %D%/listener.h \
	%D%/turn.c %D%/turn.h
