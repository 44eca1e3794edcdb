//go:build !linux

package imap

func preferHugePages([]node) {}
