/* Reading the labels of up to three devices, for places.pml and notices.pml. The newer configuration is the greater. */
#ifndef DEVICES
#define DEVICES 3
#endif
#define ALL (BIT(DEVICES) - 1)

#define LABEL(set, device) (HAS(set, device) * label[device % DEVICES])
#define MAX(a, b) ((a) > (b) -> (a) : (b))
#define NEWEST(set) MAX(LABEL(set, 0), MAX(LABEL(set, 1), LABEL(set, 2)))
#define CARRIES(device, config) ((LABEL(ALL, device) == config) << device)
#define HAVING(config) (CARRIES(0, config) | CARRIES(1, config) | CARRIES(2, config))

inline any_devices() {
  if
  :: set = 1
#if DEVICES > 1
  :: set = 2 :: set = 3
#endif
#if DEVICES > 2
  :: set = 4 :: set = 5 :: set = 6 :: set = 7
#endif
  fi
}
