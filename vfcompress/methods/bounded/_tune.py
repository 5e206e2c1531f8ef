import types, numpy as np
K=dict(dz=.65,irr=.5,blend=.25,memory=4096,div=6,maxdue=1024,we=.3,w0=.15,mu0=50,mu=.1,leak=.98,eps=.05,eta=.003,lb=.1,lcap=1,defl=1,m0=16,thin=2048,e1=1500,e2=50,vmin=2e-4)
D=dict(K,ridge=20,other=12,b1=8,b2=32,ob=15,da=15,dc=10,do=7,ga=9,gc=12,go=10,xc=15,x0=3,carry=.5,shrink=.4,shk=4,slope=38,floor=160,n2=47,n3=63,sp=1,local=1,vi=.1,vc=.03,vs=.005,vr=.002,vl=.1,vlost=.3,vlb=.3,vf=.001,s0=4,rfl=1)
T=types.SimpleNamespace(**D)
def arr(): return np.array([getattr(T,k) for k in K],float)
