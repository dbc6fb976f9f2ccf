/* Nested dissection: halve the cells again and again, and plan how the halves are joined.
 *
 * Joining two patches gives a dense matrix on their unknowns. Those that no other cell holds come
 * first in it, and are eliminated. Patches are listed after their halves.
 */

/* The columns of the table of patches. From FIRST on, `indices` holds a patch's unknowns. It has
 * the CELLS that are listed from PART on or, with none, the two earlier patches listed there. */
enum { LEAF = 4 }; /* cells: fewer would leave too few pivots to pay for a matrix */
enum { SIZE, PIVOTS, FIRST, FACTORS, CELLS, PART, COLUMNS_USED = PART + LEAF };
enum { BLOCK = 8 }; /* pivots */
_Static_assert(COLUMNS_USED + 0 == COLUMNS, "the table of patches has other columns");

INLINE long in_blocks(long count) {
  return (count + BLOCK - 1) / BLOCK * BLOCK;
}

/* A patch's matrix starts with so many rows of the identity, and its pivots then fill blocks. */
INLINE long idle_of(const long *patch) {
  return in_blocks(patch[PIVOTS]) - patch[PIVOTS];
}
/* It ends with zeros, up to this size. */
INLINE long padded(const long *patch) {
  return in_blocks(idle_of(patch) + patch[SIZE]);
}
/* An odd number of blocks in a row spreads a column over the cache. */
INLINE long stride_of(const long *patch) {
  return padded(patch) | BLOCK;
}
INLINE long room_of(const long *patch) {
  return padded(patch) * stride_of(patch) + BLOCK;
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
  long count, used, factors, top;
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

/* Plan the patch of `count` cells from `low` on, and leave its other unknowns on the stack. Return
 * the room that its matrix and those of its parts take at one time. */
static long join(Plan *p, long low, long count) {
  long base = p->top, below = 0, patch[COLUMNS] = {[CELLS] = count <= LEAF ? count : 0};
  if (patch[CELLS])
    LOOP(c, count) {
      long cell = patch[PART + c] = p->order[low + c];
      LOOP(k, p->shared) p->stack[p->top++] = (Entry){p->numbers[cell * p->shared + k], 1};
    }
  else {
    long middle = halve(p, low, count);
    LOOP(h, 2) {
      long room = join(p, low + h * middle, h ? count - middle : middle);
      patch[PART + h] = p->count - 1, below = room > below ? room : below;
    }
  }
  long size = 0, pivots = 0, mark = ++p->clock;
  for (Entry *e = p->stack + base; e < p->stack + p->top; e++)
    if (p->stamp[e->unknown] == mark) p->joined[p->place[e->unknown]].holders += e->holders;
    else p->stamp[e->unknown] = mark, p->place[e->unknown] = size, p->joined[size++] = *e;
  patch[FIRST] = p->used, p->top = base;
  for (Entry *e = p->joined; e < p->joined + size; e++)
    if (e->holders < p->holders[e->unknown]) p->stack[p->top++] = *e;
    else note(p, e->unknown), pivots++;
  for (Entry *e = p->stack + base; e < p->stack + p->top; e++) note(p, e->unknown);

  patch[SIZE] = size, patch[PIVOTS] = pivots, patch[FACTORS] = p->factors;
  memcpy(p->patches + COLUMNS * p->count++, patch, sizeof patch);
  for (long done = BLOCK - idle_of(patch); done <= pivots; done += BLOCK)
    p->factors += BLOCK * BLOCK + 2 * (done < BLOCK ? done : BLOCK) * (size - done);
  return below + room_of(patch);
}

/* `holders` counts each unknown's cells on all ranks. Each row of `order` sorts the cells along an
 * axis, and cells of one `level` lie side by side there. `sizes` gets the length that `indices`
 * needs, those of the factors and of the workspace, and the number of patches. */
int plan(long cells, long axes, long shared, long unknowns, long count, long capacity,
         const long numbers[cells][shared], const long holders[unknowns],
         const long level[axes][cells], long order[axes][cells], long patches[count][COLUMNS],
         long indices[capacity], long sizes[4]) {
  long *scratch = calloc(2 * (unknowns + cells) + 1, sizeof(long));
  Entry *entries = malloc((cells * shared + unknowns + 1) * sizeof(Entry));
  Plan p = {.cells = cells, .axes = axes, .shared = shared, .capacity = capacity};
  if (scratch && entries && count) {
    p.numbers = numbers[0], p.holders = holders, p.level = level[0];
    p.order = order[0], p.patches = patches[0], p.indices = indices;
    p.stamp = scratch, p.place = p.stamp + unknowns, p.side = p.place + unknowns;
    p.spare = p.side + cells, p.joined = entries, p.stack = entries + unknowns;
    sizes[2] = join(&p, 0, cells);
  }
  sizes[0] = p.used, sizes[1] = p.factors + BLOCK, sizes[3] = p.count;
  int failed = !(scratch && entries);
  free(scratch), free(entries);
  return failed;
}
