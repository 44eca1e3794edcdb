package types

import "net/netip"

// PostgreSQL's types of addresses and of networks.
var (
	Inet = withArray(&Type{Name: "inet", OID: 869, Decode: networkDecoder(false)}, 1041)
	Cidr = withArray(&Type{Name: "cidr", OID: 650, Decode: networkDecoder(true)}, 651)
)

// NetworkValue is an inet or a cidr. An inet may have bits set to the right of its prefix.
type NetworkValue struct {
	Prefix netip.Prefix
	IsCidr bool
}

// The binary form is four bytes (family, prefix length, whether it is a cidr, length of the address) and the address.
const (
	networkHeaderSize = 4
	familyIPv4        = 2
	familyIPv6        = 3
)

func familyOf(address netip.Addr) byte {
	if address.Is4() {
		return familyIPv4
	}
	return familyIPv6
}

// AppendBinary implements Value.
func (v NetworkValue) AppendBinary(dst []byte) []byte {
	address := v.Prefix.Addr()
	dst = BoolValue(v.IsCidr).AppendBinary(append(dst, familyOf(address), byte(v.Prefix.Bits())))
	return append(append(dst, byte(address.BitLen()/8)), address.AsSlice()...)
}

// AppendText implements Value.
func (v NetworkValue) AppendText(dst []byte, f Format) ([]byte, error) {
	address := v.Prefix.Addr()
	// Unlike netip, PostgreSQL also prints a dotted quad after exactly six zero groups.
	if data := address.As16(); [12]byte(data[:]) == [12]byte{} && data[12]|data[13] != 0 {
		dst = netip.AddrFrom4([4]byte(data[12:])).AppendTo(append(dst, "::"...))
	} else {
		dst = address.AppendTo(dst)
	}
	if v.Prefix.IsSingleIP() && !v.IsCidr {
		return dst, nil
	}
	return Int4Value(v.Prefix.Bits()).AppendText(append(dst, '/'), f)
}

func networkDecoder(isCidr bool) func(data []byte) (Value, error) {
	return func(data []byte) (Value, error) {
		if len(data) > networkHeaderSize && len(data) == networkHeaderSize+int(data[3]) {
			address, _ := netip.AddrFromSlice(data[networkHeaderSize:])
			if prefix := netip.PrefixFrom(address, int(data[1])); prefix.IsValid() && data[0] == familyOf(address) {
				return NetworkValue{prefix, isCidr}, nil
			}
		}
		return nil, Errorf(InvalidBinaryRepresentation, "invalid binary form of a network address")
	}
}
