package kernel

// Level is a set of processor features that kernels may use. avx512
// includes avx2.
type Level uint8

const (
	portable Level = iota
	avx2           // with BMI1, BMI2 and POPCNT
	avx512         // F, BW, VL, DQ, VBMI, VBMI2 and VPOPCNTDQ: Ice Lake, Zen 4 and later
	neon           // for the loops over words
)

// level is chosen at start-up, and only tests change it.
var level = detect()

// Active returns the level in use. GODEBUG=cpu.avx512f=off or cpu.avx2=off lowers it.
func Active() Level { return level }

func (l Level) String() string { return [...]string{"Go", "AVX2", "AVX-512", "NEON"}[l] }
