/* Nested dissection: halve the cells again and again, and plan how the halves are joined.
 *
 * Joining two patches gives a dense matrix on their unknowns. Those that no other cell holds come
 * first in it, and are eliminated. Patches are listed after their halves.
 */

/* The columns of the table of patches. A half is a cell, or an EARLIER patch. From FIRST on,
 * `indices` holds the patch's unknowns, and then the places among them of each half's. */
enum { SIZE, PIVOTS, FIRST, FACTORS, HALF, HALF_SIZE = HALF + 2, COLUMNS_USED = HALF_SIZE + 2 };
enum { EARLIER = -1, BLOCK = 16, ROWS = 4, STRIP = 2 * LANES };
_Static_assert(COLUMNS_USED + 0 == COLUMNS, "the table of patches has other columns");

/* Tiles of ROWS × STRIP entries may run over the edge of a matrix. */
INLINE long stride_of(long size) {
  return (size + STRIP + LANES - 2) / LANES * LANES;
}
INLINE long room_of(long size) {
  return (size + ROWS) * stride_of(size);
}

typedef struct {
  long unknown, holders;
} Entry;

typedef struct {
  long cells, axes, shared, capacity;
  const long *numbers, *holders, *level;
  long *order, *patches, *indices;
  long *stamp, *place, *side, *spare, clock; /* scratch, by unknown and by cell */
  Entry *stack, *joined;                     /* what the patches that wait have left */
  long count, used, factors, top, waiting, work;
} Plan;

/* Return where to cut a row of cells: near its middle, and between two levels if any end there. */
static long middle_of(const long *row, long count, const long *level) {
  for (long away = 0; away <= count / 6; away++)
    for (long at = count / 2 - away; at <= (count + 1) / 2 + away; at += 2 * away + count % 2) {
      if (at > 0 && at < count && level[row[at - 1]] != level[row[at]]) return at;
      if (!away && count % 2 == 0) break;
    }
  return count / 2;
}

/* Count the unknowns that the cells on both sides of `middle` hold. */
static long cut_by(Plan *p, const long *row, long middle, long count) {
  long cut = 0, mark = ++p->clock;
  LOOP(c, count)
    LOOP(k, p->shared) {
      long *stamp = p->stamp + p->numbers[row[c] * p->shared + k];
      if (c < middle) *stamp = mark;
      else if (*stamp == mark) *stamp = 0, cut++;
    }
  return cut;
}

/* Halve the cells from `low` on across the axis that cuts least. Return the first half's size. */
static long halve(Plan *p, long low, long count) {
  long best = 0, middle = 0, least = 0;
  LOOP(a, p->axes) {
    const long *row = p->order + a * p->cells + low;
    long at = middle_of(row, count, p->level + a * p->cells), cut = cut_by(p, row, at, count);
    if (!a || cut < least) best = a, middle = at, least = cut;
  }
  LOOP(c, count) p->side[p->order[best * p->cells + low + c]] = c >= middle;
  LOOP(a, p->axes) {
    long *row = p->order + a * p->cells + low, next[2] = {0, middle};
    LOOP(c, count) p->spare[next[p->side[row[c]]]++] = row[c];
    memcpy(row, p->spare, count * sizeof(long));
  }
  return middle;
}

static void note(Plan *p, long index) {
  if (p->used < p->capacity) p->indices[p->used] = index;
  p->used++;
}

/* Plan the patch of `count` cells from `low` on, and leave its other unknowns on the stack. */
static void join(Plan *p, long low, long count) {
  long middle = count > 1 ? halve(p, low, count) : 1, base = p->top, waiting = p->waiting;
  long counts[2] = {middle, count - middle}, patch[COLUMNS] = {0};
  LOOP(h, 2) {
    long before = p->top, first = low + h * middle;
    patch[HALF + h] = counts[h] == 1 ? p->order[first] : EARLIER;
    if (counts[h] > 1) join(p, first, counts[h]);
    if (counts[h] == 1)
      LOOP(k, p->shared)
        p->stack[p->top++] = (Entry){p->numbers[patch[HALF + h] * p->shared + k], 1};
    patch[HALF_SIZE + h] = p->top - before;
  }
  long size = 0, pivots = 0, mark = ++p->clock;
  for (Entry *e = p->stack + base; e < p->stack + p->top; e++)
    if (p->stamp[e->unknown] == mark) p->joined[p->place[e->unknown]].holders += e->holders;
    else p->stamp[e->unknown] = mark, p->place[e->unknown] = size, p->joined[size++] = *e;
  patch[FIRST] = p->used;
  for (long stays = 0, next = 0; stays < 2; stays++) {
    pivots = next;
    for (Entry *e = p->joined; e < p->joined + size; e++)
      if ((e->holders < p->holders[e->unknown]) == stays)
        p->place[e->unknown] = next++, note(p, e->unknown);
  }
  for (Entry *e = p->stack + base; e < p->stack + p->top; e++) note(p, p->place[e->unknown]);
  p->top = base;
  for (Entry *e = p->joined; e < p->joined + size; e++)
    if (p->place[e->unknown] >= pivots) p->stack[p->top++] = *e;

  patch[SIZE] = size, patch[PIVOTS] = pivots, patch[FACTORS] = p->factors;
  memcpy(p->patches + COLUMNS * p->count++, patch, sizeof patch);
  p->factors += pivots * (2 * size - pivots);
  if (p->waiting + room_of(size) > p->work) p->work = p->waiting + room_of(size);
  p->waiting = waiting + (size - pivots) * (size - pivots);
}

/* `holders` counts each unknown's cells on all ranks. Each row of `order` sorts the cells along an
 * axis, and cells of one `level` lie side by side there. `sizes` gets the length that `indices`
 * needs, and those of the factors and of the workspace. */
int plan(long cells, long axes, long shared, long unknowns, long count, long capacity,
         const long numbers[cells][shared], const long holders[unknowns],
         const long level[axes][cells], long order[axes][cells], long patches[count][COLUMNS],
         long indices[capacity], long sizes[3]) {
  long *scratch = calloc(2 * (unknowns + cells) + 1, sizeof(long));
  Entry *entries = malloc((cells * shared + unknowns + 1) * sizeof(Entry));
  Plan p = {.cells = cells, .axes = axes, .shared = shared, .capacity = capacity};
  if (scratch && entries && count) {
    p.numbers = numbers[0], p.holders = holders, p.level = level[0];
    p.order = order[0], p.patches = patches[0], p.indices = indices;
    p.stamp = scratch, p.place = p.stamp + unknowns, p.side = p.place + unknowns;
    p.spare = p.side + cells, p.joined = entries, p.stack = entries + unknowns;
    join(&p, 0, cells);
  }
  sizes[0] = p.used, sizes[1] = p.factors, sizes[2] = p.work;
  int failed = !(scratch && entries);
  free(scratch), free(entries);
  return failed;
}
