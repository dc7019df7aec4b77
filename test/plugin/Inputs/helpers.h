void note(int);

inline unsigned greater(unsigned a, unsigned b) { return a < b ? b : a; }

inline void raise(unsigned &top, unsigned to) { top = greater(top, to) + 1; }

inline void tell(int what) { note(what); }

inline void tell_all(int n) {
  for (int i = 0; i < n; i++) note(i);
}
