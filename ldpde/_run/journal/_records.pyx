"""The work that a journal does for each record: little-endian words and their running CRC-32."""

import os
import time

from cpython.bytes cimport PyBytes_AsString, PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

cdef object write = os.write
cdef object monotonic = time.monotonic

cdef double SLOW_SECONDS = 0.1  # an evaluation that took this long is forced to the disk at once
cdef double SYNC_INTERVAL = 5.0  # seconds, for quicker ones

# The remainder of each byte followed by 0 to 3 zero bytes, so that a whole word takes one step.
cdef uint32_t remainders[4][256]


cdef void fill_remainders() noexcept:
    cdef uint32_t byte, remainder
    cdef int n_zeros, _bit
    for byte in range(256):
        remainder = byte
        for n_zeros in range(4):
            for _bit in range(8):
                remainder = remainder >> 1 ^ (0xEDB88320U if remainder & 1 else 0)
            remainders[n_zeros][byte] = remainder


fill_remainders()


cdef inline uint32_t extend(uint32_t checksum, uint32_t word) noexcept:
    word ^= ~checksum
    return ~(
        remainders[3][word & 255] ^ remainders[2][word >> 8 & 255]
        ^ remainders[1][word >> 16 & 255] ^ remainders[0][word >> 24]
    )


cdef inline uint32_t word_at(const unsigned char *at) noexcept:
    return at[0] | at[1] << 8 | at[2] << 16 | <uint32_t>at[3] << 24


cdef struct Cursor:
    unsigned char *at
    uint32_t checksum


cdef inline void put_bytes(Cursor *cursor, uint32_t word) noexcept:
    cdef int byte
    for byte in range(4):
        cursor.at[byte] = word >> 8 * byte & 255
    cursor.at += 4


cdef inline void put_word(Cursor *cursor, uint32_t word) noexcept:
    put_bytes(cursor, word)
    cursor.checksum = extend(cursor.checksum, word)


cdef inline void put_number(Cursor *cursor, double number) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &number, 8)
    put_word(cursor, <uint32_t>bits)
    put_word(cursor, <uint32_t>(bits >> 32))


cdef class Schedule:
    """When records are to be forced to the disk, which takes milliseconds."""

    cdef double written_at, synced_at

    def __init__(self):
        self.note_sync()

    def note_sync(self):
        self.written_at = self.synced_at = monotonic()

    cpdef bint is_due(self, double seconds):
        """To be asked after each write, of values that took so long or since the last one."""
        cdef double now = monotonic(), gap = now - self.written_at
        self.written_at = now
        return max(seconds, gap) >= SLOW_SECONDS or now >= self.synced_at + SYNC_INTERVAL

    @property
    def is_behind(self):
        """Whether as much work as a slow evaluation's has not been forced."""
        return self.written_at >= self.synced_at + SLOW_SECONDS


cdef class Encoder:
    """Makes the records of the points given to `begin`, in turn, as their values come."""

    cdef public uint32_t checksum
    cdef readonly Schedule schedule
    cdef object descriptor
    cdef const Py_ssize_t[:] rows
    cdef const double[:, :] points
    cdef Py_ssize_t n_done, n_points

    def __init__(self, descriptor):
        self.descriptor, self.schedule = descriptor, Schedule()

    def begin(self, const Py_ssize_t[:] rows not None, const double[:, :] points not None):
        if rows.shape[0] != points.shape[0]:
            raise ValueError(f"Expected {rows.shape[0]} points, got {points.shape[0]}.")
        self.rows, self.points = rows, points
        self.n_done, self.n_points = 0, rows.shape[0]

    def encode(self, const double[:, :] values not None):
        """The next records, one for each row of values."""
        cdef Cursor cursor
        cdef Py_ssize_t i, j
        data = self.allocate(&cursor, values.shape[0], values.shape[1])
        for i in range(values.shape[0]):
            self.put_point(&cursor)
            for j in range(values.shape[1]):
                put_number(&cursor, values[i, j])
            self.seal(&cursor)
        return data

    def append(self, value):
        """Write the next record.

        Return None if that is all; else what the system did not take of it, before a sync.
        """
        cdef Cursor cursor
        cdef const double[:] vector
        cdef Py_ssize_t j, n_written
        if isinstance(value, float):
            data = self.allocate(&cursor, 1, 1)
            self.put_point(&cursor)
            put_number(&cursor, value)
        else:
            vector = memoryview(value)
            data = self.allocate(&cursor, 1, vector.shape[0])
            self.put_point(&cursor)
            for j in range(vector.shape[0]):
                put_number(&cursor, vector[j])
        self.seal(&cursor)
        try:
            n_written = write(self.descriptor, data)
        except OSError:
            return data
        return data[n_written:] if n_written < len(data) or self.schedule.is_due(0) else None

    cdef bytes allocate(self, Cursor *cursor, Py_ssize_t n_records, Py_ssize_t n_values):
        if not 0 < n_records <= self.n_points - self.n_done:
            raise ValueError(f"Got {n_records} values for {self.n_points - self.n_done} points.")
        data = PyBytes_FromStringAndSize(
            NULL, n_records * (4 + 8 * (self.points.shape[1] + n_values) + 4)
        )
        cursor.at, cursor.checksum = <unsigned char *>PyBytes_AsString(data), self.checksum
        return data

    cdef void put_point(self, Cursor *cursor) noexcept:
        cdef Py_ssize_t j
        put_word(cursor, <uint32_t>self.rows[self.n_done])
        for j in range(self.points.shape[1]):
            put_number(cursor, self.points[self.n_done, j])

    cdef void seal(self, Cursor *cursor) noexcept:
        put_bytes(cursor, cursor.checksum)
        self.checksum = cursor.checksum
        self.n_done += 1


def count_intact(const unsigned char[::1] data not None, Py_ssize_t size, uint32_t checksum):
    """How many leading records of this size are sound, and the checksum of the last of them."""
    if size < 4 or size % 4:
        raise ValueError(f"A record is made of 4-byte words, got {size} bytes.")
    cdef Py_ssize_t index, word
    cdef uint32_t computed
    cdef const unsigned char *record
    for index in range(data.shape[0] // size):
        record, computed = &data[index * size], checksum
        for word in range(size // 4 - 1):
            computed = extend(computed, word_at(record + 4 * word))
        if computed != word_at(record + size - 4):
            return index, checksum
        checksum = computed
    return data.shape[0] // size, checksum
