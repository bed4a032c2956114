libdaemon_a_SOURCES += \
	%D%/drains.c \
	%D%/handlers.h \
	%D%/replace.c \
	%D%/reviews.c
