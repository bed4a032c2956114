/*
 * probe SUBSYSTEM REGION OPTIONS: uses one subsystem from inside a host of the fabric drill.
 *
 * It reads one request a line and answers each with one line, so that the drill can time both on
 * its own clock. The first word of an answer is the kind of an event in the drill's history.
 *
 *   io       writes a block and reads an earlier one: io, absent, error or wrong
 *   connect  connects with OPTIONS as "nvme connect" does: connected, refused or unreachable
 *
 * Hosts that share a disk have different REGIONs.
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BLOCK_SIZE 4096
#define REGION_BLOCKS 16
#define LINE_SIZE 256

struct disk {
	const char *nqn;
	long region;
	int fd; /* stays open, as a file system would keep it */
	uint64_t writes;
	uint64_t holds[REGION_BLOCKS]; /* the number of each block's write, or 0 if unknown */
};

static bool file_says(const char *path, const char *text)
{
	FILE *file = fopen(path, "r");
	char line[LINE_SIZE] = "";

	if (!file)
		return false;
	if (fgets(line, sizeof(line), file))
		line[strcspn(line, "\n")] = '\0';
	fclose(file);
	return strcmp(line, text) == 0;
}

/* A single path is listed too, but has no device file. */
static int open_disk(const char *nqn)
{
	char name[LINE_SIZE], device[2 * LINE_SIZE];
	glob_t found = {0};
	int fd = -1;

	glob("/sys/block/nvme*/device/subsysnqn", 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc && fd < 0; i++) {
		if (!file_says(found.gl_pathv[i], nqn) ||
		    sscanf(found.gl_pathv[i], "/sys/block/%255[^/]", name) != 1)
			continue;
		snprintf(device, sizeof(device), "/dev/%s", name);
		fd = open(device, O_RDWR | O_DIRECT);
	}
	globfree(&found);
	return fd;
}

/* No two writes are alike, whatever their disk and host. */
static void fill(const struct disk *disk, uint64_t write, char *block)
{
	memset(block, (int)(write % 251), BLOCK_SIZE);
	snprintf(block, BLOCK_SIZE, "%s %ld %llu", disk->nqn, disk->region,
		 (unsigned long long)write);
}

static off_t offset_of(const struct disk *disk, size_t place)
{
	return (disk->region * REGION_BLOCKS + (off_t)place) * BLOCK_SIZE;
}

static void give_up(struct disk *disk, const char *call, ssize_t result)
{
	printf("error %s: %s\n", call, result < 0 ? strerror(errno) : "cut short");
	close(disk->fd);
	disk->fd = -1;
}

/* The block that it reads is the oldest, so those from before a reboot are read after it. */
static void write_and_read(struct disk *disk)
{
	static alignas(BLOCK_SIZE) char block[BLOCK_SIZE], expected[BLOCK_SIZE];
	size_t newest = ++disk->writes % REGION_BLOCKS, oldest = (newest + 1) % REGION_BLOCKS;

	fill(disk, disk->writes, block);
	ssize_t result = pwrite(disk->fd, block, BLOCK_SIZE, offset_of(disk, newest));
	disk->holds[newest] = result == BLOCK_SIZE ? disk->writes : 0;
	if (result != BLOCK_SIZE) {
		give_up(disk, "write", result);
		return;
	}

	size_t place = disk->holds[oldest] ? oldest : newest;
	result = pread(disk->fd, block, BLOCK_SIZE, offset_of(disk, place));
	if (result != BLOCK_SIZE) {
		give_up(disk, "read", result);
		return;
	}
	fill(disk, disk->holds[place], expected);
	puts(memcmp(block, expected, BLOCK_SIZE) == 0 ? "io" : "wrong");
}

static void use_disk(struct disk *disk)
{
	if (disk->fd < 0)
		disk->fd = open_disk(disk->nqn);
	if (disk->fd < 0)
		puts("absent");
	else
		write_and_read(disk);
}

/* Linux turns the status with which a target refuses Connect into EIO. */
static void try_to_connect(const char *options)
{
	int fd = open("/dev/nvme-fabrics", O_RDWR);

	if (fd >= 0 && write(fd, options, strlen(options)) > 0)
		puts("connected");
	else if (errno == EIO)
		puts("refused");
	else
		printf("unreachable %s\n", strerror(errno));
	if (fd >= 0)
		close(fd);
}

int main(int argc, char **argv)
{
	char request[LINE_SIZE];

	if (argc != 4) {
		fputs("usage: probe SUBSYSTEM REGION OPTIONS\n", stderr);
		return 2;
	}

	struct disk disk = {.nqn = argv[1], .region = strtol(argv[2], NULL, 10), .fd = -1};
	setvbuf(stdout, NULL, _IOLBF, 0);
	puts("ready");
	while (fgets(request, sizeof(request), stdin)) {
		if (strcmp(request, "connect\n") == 0)
			try_to_connect(argv[3]);
		else
			use_disk(&disk);
	}
	return 0;
}
